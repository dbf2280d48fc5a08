"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest
from matplotlib import pyplot

import evplan
from docs.generate import refreshed

ROOT = Path(__file__).parents[1]
every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)


def run_python(block):
    """Run a block, unless its first line says that it is a file to save, or quotes the source."""
    label, _, code = block.partition("\n")
    if label.startswith("# Save as "):
        Path(label.removeprefix("# Save as ")).write_text(block, encoding="utf-8")
    elif label.startswith("# From "):
        source = (ROOT / label.removeprefix("# From ")).read_text(encoding="utf-8")
        for excerpt in code.split("\n\n\n"):
            assert excerpt in source or textwrap.indent(excerpt, "    ") in source
    else:
        exec(block, {})
        pyplot.close("all")


@pytest.mark.slow(keep="README")
@every_page
def test_examples_run(cli, page):
    shutil.copytree(ROOT / "examples/exports", "exports")
    shutil.copytree(ROOT / "examples/depot", "depot")
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            run_python(block)
            continue
        for line in block.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "evplan"
            assert cli(*arguments).code == 0, line


@every_page
def test_generated_parts_are_current(page):
    text = page.read_text(encoding="utf-8")
    assert refreshed(text) == text, "run python docs/generate.py"


def test_the_api_page_has_every_public_name():
    named = re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text(encoding="utf-8"))
    assert not set(evplan.__all__) - set(named)


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("benchmarks/*.md"))],
    ids=lambda page: page.name,
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if file.startswith("https://doi.org/"):
            continue
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
