"""Pages, figures and the progress line, made from plain tables.
A Study is such a table with its findings.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.report.figures import styled, svg, thousands
    from evplan.report.page import page_table, render
    from evplan.report.progress import live_progress
    from evplan.report.study import Study
    from evplan.report.words import cells, label, number, percent, records
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Study", "cells", "label", "live_progress", "number", "page_table", "percent", "records",
    "render", "styled", "svg", "thousands",
]  # fmt: skip
