"""Rewrite the table of components on each problem's page, from the model itself.

python docs/components.py [PROBLEM...]
"""

import re
import sys
from pathlib import Path

import pandas as pd

import evplan
from evplan.models import PROBLEMS

TABLE = re.compile(r"(<!-- components -->\n).*?(<!-- end -->)", re.DOTALL)
# Keys that bring in components which the smallest case does not have.
VARIANTS = {
    "swap-siting": [
        {"demand_model": "paper"},
        {"demand_model": "market-share", "outside_option": 0.1},
    ],
}


def page_of(problem):
    return Path(__file__).parent / "problems" / f"{problem}.md"


def fresh_text(problem):
    cases = [evplan.load(PROBLEMS[problem].case, **keys) for keys in VARIANTS.get(problem, [{}])]
    rows = pd.concat(map(evplan.describe, cases)).drop_duplicates("name")
    lines = ["| Kind | Name | Meaning |", "|---|---|---|"]
    for kind, part in rows.groupby("kind", sort=False):
        lines += [f"| {kind} | `{row.name}` | {row.meaning} |" for row in part.itertuples()]
    text = page_of(problem).read_text(encoding="utf-8")
    text, found = TABLE.subn(lambda at: at[1] + "\n".join(lines) + "\n" + at[2], text)
    assert found == 1, f"{page_of(problem)} needs <!-- components --> and <!-- end --> lines"
    return text


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        page_of(name).write_text(fresh_text(name), encoding="utf-8")
