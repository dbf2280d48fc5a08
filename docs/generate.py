"""Fill in the parts of the manual that stand between `<!-- NAME -->` and `<!-- end -->`.

    python docs/generate.py [RUNS]

The commands and each problem's keys come from the code. The verdicts come from a folder of runs:

    for paper in wu-2017 zhang-2022 liu-2018 liu-2019 wang-2019; do
        evplan reproduce $paper --full --out RUNS/$paper
    done
"""

import json
import re
import sys
from pathlib import Path

import typer.main

from evplan.cli.app import app
from evplan.instances import Instance
from evplan.models import PROBLEMS
from evplan.studies.papers import PAPERS

PART = re.compile(r"<!-- ([\w-]+) -->\n(.*?)<!-- end -->", re.DOTALL)


def commands():
    rows = ["| Command | What it does |", "|---|---|"]
    for name, command in typer.main.get_command(app).commands.items():
        rows.append(f"| `{name}` | {command.help.splitlines()[0]} |")
    return rows


def keys(problem):
    def named(fields):
        names = {name: field.is_required() for name, field in fields.items()}
        required = ", ".join(f"`{name}`" for name in names if names[name])
        optional = ", ".join(f"`{name}`" for name in names if not names[name])
        return f"{required}; optional {optional}" if optional else required

    schema = PROBLEMS[problem].parts.model.schema
    tables, rows, plain = schema._tables(), [], {}
    for name, field in schema.model_fields.items():
        if table := tables.get(name):
            kind = "Table" if field.is_required() else "Optional table"
            columns = named(table.row.model_fields)
            columns = "[for the maps](../reports.md#maps)" if name == "roads" else columns
            rows.append(f"- {kind} `{name}`: {columns}.")
        elif name not in Instance.model_fields:
            plain[name] = field
    return [*rows, f"- Keys: {named(plain)}."]


def verdicts(folder):
    study = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert study["parameters"]["full"], f"{folder} is a quick run"
    counts, method, *_ = study["findings"]
    rows = [
        "| {source}: {claim} | {paper} | {ours} | {exact} | **{verdict}**. {reason} |".format(**row)
        for row in study["rows"]
    ]
    header = ["| Claim | Paper | Ours | Exact | Verdict |", "|---|---|---|---|---|"]
    return [method, "", counts, "", *header, *rows]


def refreshed(text, runs=None):
    def part(found):
        name = found[1]
        if name in PAPERS and runs is None:
            return found[0]
        if name in PAPERS:
            lines = verdicts(runs / name)
        else:
            lines = keys(name) if name in PROBLEMS else {"commands": commands}[name]()
        return "\n".join([f"<!-- {name} -->", *lines, "<!-- end -->"])

    return PART.sub(part, text)


if __name__ == "__main__":
    runs = Path(sys.argv[1]) if sys.argv[1:] else None
    for page in Path(__file__).parent.glob("**/*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8"), runs), encoding="utf-8")
