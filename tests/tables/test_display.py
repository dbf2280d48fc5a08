"""What a notebook shows of an instance, a result and a study."""

from html.parser import HTMLParser

import pandas as pd
import pytest

import evplan
from evplan.report import Study

MARKUP = '<b a="1">A&B</b>'


class Shown(HTMLParser):
    def __init__(self, value):
        super().__init__()
        self.tags, self.attributes, self.texts, self.open = [], [], [], []
        self.feed(value._repr_html_())
        self.text = " ".join(self.texts)
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.open.append(tag)
        self.attributes += attributes

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)


def study(table, text="A study"):
    return Study(name="mine", title=text, findings=[text], table=table)


def marked_up():
    wu = evplan.load("wu-2017-table-3")
    orders = wu.orders[:2].assign(order=[MARKUP, "$x$"], **{MARKUP: MARKUP})
    instance = evplan.load(wu, orders=orders, extra={"remark": MARKUP})
    instance._name = instance._about = MARKUP
    return instance


KINDS = {
    "instance": marked_up,
    "result": lambda: evplan.solve(marked_up(), "exact"),
    "comparison": lambda: evplan.compare(marked_up(), {MARKUP: "exact"}, seeds=2, jobs=1),
    "study": lambda: study(pd.DataFrame({MARKUP: [MARKUP]}), MARKUP),
}


@pytest.mark.parametrize("kind", KINDS)
def test_text_stays_text_and_nothing_reaches_the_notebooks_page(kind):
    shown = Shown(KINDS[kind]())
    assert MARKUP in shown.texts
    tables = {"table", "thead", "tbody", "tr", "th", "td"}
    assert set(shown.tags) <= {"div", "span", "strong", "details", "summary", *tables}
    assert shown.attributes[0] == ("class", "tex2jax_ignore mathjax_ignore")
    for name, value in shown.attributes[1:]:
        assert name == "style"
        assert "color" not in value, "a fixed colour suits only one theme"
        assert "background" not in value


def test_an_instance_shows_its_keys_and_its_tables_as_given():
    shown = Shown(evplan.load("wu-2017-table-3", extra={"peak_price": 0.5}))
    assert {"batteries = 20", "extra.peak_price = 0.5", "orders (15 rows)"} <= set(shown.texts)
    assert {"arrival_min", "0.3132", "ultra-fast"} <= set(shown.texts)
    assert "Table 3 in Wu" in shown.text
    assert not any(word in shown.text for word in ("The first", "max_power_kw", "nan", "<NA>"))


def test_a_result_shows_its_verdict_and_its_plan():
    shown = Shown(evplan.solve("wu-2017-table-3", "exact"))
    assert {"optimal", "9.7778", "0%", "plan: orders (15 rows)", "ultra-fast"} <= set(shown.texts)
    assert "It is proven that no plan is better." in shown.texts


def test_an_impossible_instance_shows_its_repair_and_no_plan():
    shown = Shown(evplan.solve(evplan.load("wu-2017-table-3", batteries=5), "exact"))
    assert "No valid plan exists." in shown.texts
    assert "batteries: 11 are needed, 5 given" in shown.text
    assert "details" not in shown.tags


def test_a_comparison_shows_its_summary_once_and_its_tests():
    found = evplan.compare("synthetic-8-periods", ["ga", "de"], seeds=2, evaluations=50, jobs=1)
    shown = Shown(found)
    assert shown.texts.count("median") == 1
    assert {"Rank tests (1 row)", *found.findings} <= set(shown.texts)


def test_what_is_long_is_cut_with_a_note():
    table = pd.DataFrame({f"c{n}": range(5000) for n in range(30)}).assign(c0="word " * 1000)
    shown = Shown(study(table))
    assert (shown.tags.count("tr"), shown.tags.count("th")) == (21, 20)
    assert {"The first 20 of 5,000 rows.", "The first 20 of 30 columns."} <= set(shown.texts)
    assert max(shown.texts, key=len).endswith("…")
    assert "The first" not in Shown(study(table.iloc[:20, :20])).text
    assert Shown(study(table[:0])).tags.count("tr") == 1
