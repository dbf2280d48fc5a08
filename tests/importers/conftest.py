import shlex
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest


@dataclass
class Imported:
    answer: dict
    out: Path

    @property
    def error(self):
        return self.answer.get("error", "")

    @property
    def table(self):
        assert not self.error
        return pd.read_csv(self.out)

    @property
    def warnings(self):
        return " ".join(self.answer["warnings"])


@pytest.fixture
def imported(cli):
    """Import `text` as a file. Anything but a table or an input error fails the test."""

    def run(kind, text, options="", out="out.csv"):
        Path("in.csv").write_text(text, encoding="utf-8")
        ran = cli("import", kind, "in.csv", out, "--json", *shlex.split(options))
        assert ran.code in (0, 2), ran.err
        return Imported(ran.json, Path(out))

    return run
