from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import evplan
from evplan.report import percent

AWKWARD = ["<b>A&B</b>", "=1+1", r"$\bad{$", "充电站"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text.append(data)


def awkward_cases():
    wu, city = evplan.load("wu-2017-table-3"), evplan.generate("joint-siting", size=4)
    orders, chargers = wu.orders[:4].assign(order=AWKWARD), wu.chargers.assign(charger=AWKWARD)
    yield evplan.load(wu, orders=orders, chargers=chargers)
    yield evplan.load(city, zones=city.zones.assign(zone=AWKWARD))


@pytest.mark.parametrize("instance", list(awkward_cases()), ids=lambda each: each.problem)
def test_the_page_is_self_contained_and_ids_stay_text(tmp_path, instance):
    evplan.solve(instance).save(tmp_path)
    page = Page(tmp_path / "report.html")
    assert page.tags.count("svg") == 2
    assert "b" not in page.tags
    assert page.tags.count("script") == (2 if instance.problem == "joint-siting" else 0)  # the map
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert set(AWKWARD) <= set(page.text)
    cells = pd.concat([pd.read_csv(path, dtype=str).stack() for path in tmp_path.glob("*.csv")])
    assert "'=1+1" in set(cells)
    assert "=1+1" not in set(cells)


def test_a_heuristics_page_gives_its_gap_and_claims_no_proof(tmp_path):
    result = evplan.solve("synthetic-15-zones", "iga", evaluations=200)
    result.save(tmp_path)
    text = " ".join(Page(tmp_path / "report.html").text)
    assert f"within {percent(result.gap)} of the best" in text
    assert "optimal" not in text.split("joint-siting ·")[1].lower()
    assert "Synthetic" in text


def test_a_city_without_vehicles_is_drawn(tmp_path):
    zones = evplan.load("synthetic-15-zones").zones.assign(charge_vehicles=0, swap_vehicles=0)
    result = evplan.solve(evplan.load("synthetic-15-zones", zones=zones))
    result.save(tmp_path)
    assert (result.status, result.objective, result.plan["stations"]) == ("optimal", 0, [])


@pytest.mark.parametrize(
    ("gap", "text"), [(0, "0%"), (0.00281, "0.29%"), (0.1, "10%"), (2e-6, "0.00020%")]
)
def test_a_gap_is_rounded_up(gap, text):
    assert percent(gap) == text


def test_plot_draws_the_plans_own_stock():
    result, mine = evplan.solve("wu-2017-table-3"), Figure()
    assert result.plot(mine) is mine
    assert mine.axes[0].lines[0].get_ydata().min() == result.terms["lowest_stock"]
    assert len(result.plot().axes) == 3
    pyplot.close("all")
