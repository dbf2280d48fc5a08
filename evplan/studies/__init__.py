"""Experiments of many solves: comparisons, sweeps, forecasts,
and the tests of each paper's claims in `papers/`.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.studies.catalogue import FORECASTS, STUDIES
    from evplan.studies.comparing import compare, sweep
    from evplan.studies.papers.claims import PAPERS, reproduce
    from evplan.studies.running import forecast, study
    from evplan.studies.summaries import Comparison, redraw
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "FORECASTS", "PAPERS", "STUDIES", "Comparison", "compare", "forecast", "redraw", "reproduce",
    "study", "sweep",
]  # fmt: skip
