"""What a study or a forecast answers with: a table, a finding in words, and a figure."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from evplan.core import InputError, StrPath, write_files
from evplan.core.arguments import checking_types
from evplan.report.folder import earlier_output, protect_inputs
from evplan.report.words import cells, label, records, table_latex, table_text
from evplan.tables import notebook_html, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A table that took several solves, or a simulation, to make."""

    name: str
    title: str
    findings: list[str]
    table: pd.DataFrame = field(repr=False)
    parameters: dict[str, Any] = field(default_factory=dict, repr=False)
    sources: list[str] = field(default_factory=list, repr=False)
    """Where the input comes from, as the `sentences` of `evplan.provenance` say it."""
    figures: dict[str, Callable[[Figure], None]] = field(default_factory=dict, repr=False)
    """Further figures of the report, by caption. Each draws on the figure that it is given."""
    _draw: Callable[[pd.DataFrame, Figure], None] | None = field(default=None, repr=False)
    _table_name: str = field(default="study", repr=False)
    _inputs: list[Path] = field(default_factory=list, repr=False)  # which saving must spare

    @checking_types
    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the table, on `figure` or on a new pyplot figure."""
        from evplan.report.figures import styled  # loads matplotlib

        if self._draw is None:
            raise InputError(f"The study {self.name} has no figure.")
        return styled(partial(self._draw, self.table), figure)

    def to_dict(self) -> dict[str, Any]:
        """The study as `study.json` holds it."""
        return {
            "format": _FORMAT,
            "study": self.name,
            "title": self.title,
            "findings": self.findings,
            **({"sources": self.sources} if self.sources else {}),
            "parameters": self.parameters,
            "rows": records(self.table),
        }

    @checking_types
    def save(self, folder: StrPath) -> None:
        """Write `study.json`, the tables as CSV and LaTeX, and `report.html`.

        They take the place of an earlier study's or result's files in the folder.
        """
        path, files = Path(folder), self._files()
        protect_inputs(self._inputs, path, files)
        write_files(path, files, stale=earlier_output(path, self._inputs))

    def _files(self) -> dict[str, str]:
        from evplan.report.figures import svg  # loads matplotlib
        from evplan.report.page import page_table, render  # loads jinja2

        picture = self._draw and svg(self.plot)
        figures = {caption: svg(draw) for caption, draw in self.figures.items()}
        tables = {title: page_table(table) for title, table in self._shown().items()}
        return {
            **{f"{name}.csv": to_csv(table) for name, table in self._tables().items()},
            "study.json": json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n",
            "study.tex": "\n".join(map(table_latex, self._shown().values())),
            "report.html": render(
                "study.html",
                study=self,
                picture=picture,
                tables=tables,
                figures=figures,
                plans=self._plans_shown(),
            ),
        }

    def _plans_shown(self) -> list[dict[str, Any]]:
        """For a study whose rows are plans: what the report shows of each."""
        return []

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {self._table_name: self.table}

    def _shown(self) -> dict[str, pd.DataFrame]:
        """The report's tables, by heading."""
        return {"Results": self.table}

    def _repr_html_(self) -> str:
        folded = {title: each for title, each in self._shown().items() if each is not self.table}
        return notebook_html(
            self.title, self.findings, self.table, folded=folded, heading=label, cells=cells
        )

    def __str__(self) -> str:
        return "\n".join([self.title, table_text(self.table), *self.findings])
