"""Fill in the table of docs/papers.md from the full runs.

for paper in wu-2017 zhang-2022 liu-2018 liu-2019 wang-2019; do
    evplan reproduce $paper --full --out runs/$paper
done
python docs/verdicts.py runs
"""

import json
import re
import sys
from pathlib import Path

from evplan.studies.papers import PAPERS

PAGE = Path(__file__).with_name("papers.md")


def section(folder: Path) -> str:
    study = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert study["parameters"]["full"], f"{folder} is a quick run"
    rows = (
        f"| {r['source']} | {r['claim']} | {r['verdict']} | {r['reason']} |" for r in study["rows"]
    )
    header = ["| Source | Claim | Verdict | Evidence |", "|---|---|---|---|"]
    return "\n".join([study["findings"][1], "", *header, *rows])


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    for paper in PAPERS:
        pattern = rf"(?s)(?<=<!-- {paper} -->\n)(.*?)(?=<!-- end -->)"
        before, _, after = re.split(pattern, text, maxsplit=1)
        text = f"{before}{section(Path(sys.argv[1]) / paper)}\n{after}"
    PAGE.write_text(text, encoding="utf-8")
