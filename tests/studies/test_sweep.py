import pandas as pd
import pytest

import evplan
from evplan.api import tasks

MODEL = """
import pyomo.environ as pyo

PLAN = ["x"]

def build(data):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(data.gap, 100))
    m.cost = pyo.Objective(expr=2 * m.x)
    return m
"""


def test_a_text_is_one_value():
    found = evplan.sweep("wu-2017-table-3", {"batteries": "12"}, jobs=1)
    assert list(found.table["batteries"]) == [12]
    sized = evplan.compare("charge-scheme", "ga", sizes="12", seeds=1, evaluations=10, jobs=1)
    assert list(sized.parameters["sizes"].values()) == [12]


def test_columns_that_share_a_name_are_all_kept(monkeypatch, tmp_path):
    record = {
        "status": "feasible",
        "objective": 1.0,
        "seconds": 2.0,
        "terms": {"batteries": 3.0, "stations": 4.0, "seconds": 5.0, "term_stations": 6.0},
        "measures": {"batteries": 7.0, "stations": 8.0, "status": 9.0, "sense": 10.0},
    }
    failed = {"status": "failed", "error": "on purpose"}
    monkeypatch.setattr(tasks, "perform", lambda t: record if t.instance.batteries > 19 else failed)
    found = evplan.sweep("wu-2017-table-3", {"batteries": [19, 20]}, jobs=1, out=tmp_path)
    for table in (found.table, evplan.redraw(tmp_path).table):
        assert table.iloc[1].dropna().to_dict() == {
            **{"batteries": 20, "status": "feasible", "objective": 1, "seconds": 2},
            **{"term_batteries": 3, "term_term_stations": 4, "term_seconds": 5, "term_stations": 6},
            **{"measure_batteries": 7, "stations": 8, "measure_status": 9, "sense": 10},
        }
        assert table["error"][0] == "on purpose"


def test_a_key_may_have_the_name_of_an_outcome(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    instance = evplan.load({"problem": "mine", "gap": 1}, model=tmp_path / "model.py")
    evplan.sweep(instance, {"gap": [3, 4]}, "exact", jobs=1, out=tmp_path)
    table = evplan.redraw(tmp_path).table[["key_gap", "gap", "objective"]]
    assert table.to_numpy().tolist() == [[3, 0, 6], [4, 0, 8]]


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("[b] wet", "{}[b] wet"),
        ("*best", "{}*best"),
        ("a\n\nb", "a b"),
        ("a--b", "a-{}-b"),
        ("<5 | >9", r"\textless{}5 \textbar{} \textgreater{}9"),
        (r"\x_{1} & 5%", r"\textbackslash{}x\_\{1\} \& 5\%"),
    ],
)
def test_a_label_stays_text_in_latex(label, latex, tmp_path):
    table = pd.DataFrame({"[key]": [label], "a_b": [1], "a b": [2]})
    evplan.Study(name="mine", title="t", findings=[], table=table).save(tmp_path)
    lines = (tmp_path / "study.tex").read_text().splitlines()
    assert (lines[2], lines[4]) == (r"{}[key] & a b & a b \\", rf"{latex} & 1 & 2 \\")
