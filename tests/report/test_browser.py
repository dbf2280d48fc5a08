"""Each kind of report in a real browser. Its security policy makes any request a console error."""

import os
import shutil
import subprocess

import pytest

import evplan
from tests.report.test_report import awkward_cases

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium")

QUIET = "gpu quic background-networking component-update sync"
QUICK = {"evaluations": 100, "jobs": 1}


def opened(page, tmp_path):
    """The page's text once loaded, and what it wrote to the console."""
    flags = ["--headless", "--no-first-run", *(f"--disable-{each}" for each in QUIET.split())]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--enable-logging=stderr", "--dump-dom", f"--user-data-dir={tmp_path / 'profile'}"]
    ran = subprocess.run(
        [CHROMIUM, *flags, page.as_uri()], capture_output=True, text=True, check=True, timeout=120
    )
    return ran.stdout, [line for line in ran.stderr.splitlines() if "CONSOLE" in line]


def awkward():
    instance = next(awkward_cases())
    instance._name = "<b>A&B</b>"
    return instance


REPORTS = {
    **{
        case: lambda case=case: evplan.solve(case, "ga", evaluations=1500)
        for case in ("synthetic-15-zones", "synthetic-8-periods", "ieee-33-bus", "synthetic-7x7")
    },
    "charge-scheme": lambda: evplan.solve(awkward()),
    "compare": lambda: evplan.compare(awkward(), seeds=2, **QUICK),
    "crossover": lambda: evplan.compare("charge-scheme", sizes=[3, 6], seeds=1, **QUICK),
    "sweep": lambda: evplan.sweep(awkward(), {"batteries": [1, 9]}, **QUICK),
    "simulate": lambda: evplan.simulate(awkward()),
    "forecast": lambda: evplan.forecast("fleet"),
}


@pytest.mark.slow(keep="charge-scheme|compar")
@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_opens_with_no_request_and_no_error(tmp_path, kind):
    REPORTS[kind]().save(tmp_path)
    text, console = opened(tmp_path / "report.html", tmp_path)
    assert console == []
    assert "<svg" in text
    assert "<b>" not in text


def test_a_request_would_be_noticed(tmp_path):
    evplan.forecast("fleet").save(tmp_path)
    page = tmp_path / "report.html"
    page.write_text(
        page.read_text("utf-8").replace("<body>", '<body><img src="logo.png">'), "utf-8"
    )
    assert opened(page, tmp_path)[1]
