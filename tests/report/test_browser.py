"""Each kind of report in a real browser. Its security policy makes any request a console error."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import evplan
from tests.report.test_maps import city_in_degrees
from tests.report.test_report import awkward_cases

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium")

QUIET = "gpu quic background-networking component-update sync"
QUICK = {"evaluations": 100, "jobs": 1}


def opened(page, tmp_path, *more):
    """The page's text once loaded, and what it wrote to the console."""
    flags = ["--headless", "--no-first-run", *(f"--disable-{each}" for each in QUIET.split())]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--enable-logging=stderr", "--dump-dom", f"--user-data-dir={tmp_path / 'profile'}"]
    ran = subprocess.run(
        [CHROMIUM, *flags, *more, page.as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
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


# A frame gives the report a phone's width, which a window cannot have, and this page acts in it.
READER = """<iframe src="report.html" style="width: WIDTHpx; height: 900px; border: 0"></iframe>
<pre></pre><script>
const frame = document.querySelector("iframe");
frame.onload = async () => {
  const page = frame.contentDocument, find = (what) => page.querySelector(what);
  const count = (what) => page.querySelectorAll(what).length;
  const pause = () => new Promise((done) => setTimeout(done, 600));
  const fire = (target, kind, more) =>
    target.dispatchEvent(new frame.contentWindow.MouseEvent(kind, { bubbles: true, ...more }));
  const marks = () => [...page.querySelectorAll(".station")];
  const left = () => marks().map((each) => each.getBoundingClientRect().left);
  const found = { stations: count(".station"), tiles: count(".leaflet-tile"), start: left() };
  fire(find(".station"), "mouseover");
  found.details = find(".details").textContent;
  found.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  fire(find(".view"), "mousedown", { clientX: 100, clientY: 100 });
  fire(find(".view"), "mousemove", { clientX: 140, clientY: 100 });
  found.dragged = left();
  fire(find(".view"), "mouseup");
  await pause();
  find(".leaflet-control-zoom-in").click();
  await pause();
  found.zoomed = left();
  find("input[type=url]").value = "data:,";
  find(".tiles").click();
  found.tilesOn = count(".leaflet-tile");
  found.injected = count("b, img[src=x]");
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.mark.slow(keep="360")
@pytest.mark.parametrize("width", [360, 1000])
def test_the_map_pans_zooms_and_keeps_ids_as_text(tmp_path, width):
    zones = city_in_degrees().zones
    zones["zone"] = "</script><b>" + zones["zone"] + "<img src=x>"
    result = evplan.solve(city_in_degrees(zones=zones), "iga", evaluations=200, bound_share=0)
    result.save(tmp_path)
    (reader := tmp_path / "reader.html").write_text(READER.replace("WIDTH", str(width)))
    flags = "--allow-file-access-from-files", "--virtual-time-budget=5000"
    text, console = opened(reader, tmp_path, *flags, "--force-prefers-reduced-motion")
    assert console == []
    found = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", text)[1]))
    assert found["stations"] == len(result.plan["stations"])
    assert re.search(r"</script><b>\d+<img src=x>.*visits per day", found["details"])
    assert (found["injected"], found["overflow"], found["tiles"]) == (0, 0, 0)
    assert found["tilesOn"] > 0
    assert 0 < min(found["start"]) < max(found["start"]) < width
    assert found["dragged"] == pytest.approx([each + 40 for each in found["start"]], abs=1)
    before, after = (max(found[key]) - min(found[key]) for key in ("start", "zoomed"))
    assert after == pytest.approx(2 * before, rel=0.05)
