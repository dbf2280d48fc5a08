from .figures import styled, svg, thousands
from .page import page_table, render
from .progress import live_progress
from .study import Study
from .words import cells, label, number, percent, records

__all__ = [
    "Study", "cells", "label", "live_progress", "number", "page_table", "percent", "records",
    "render", "styled", "svg", "thousands",
]  # fmt: skip
