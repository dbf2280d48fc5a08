"""Experiments of many solves: comparisons, sweeps, backtests, forecasts,
and the tests of each paper's claims in `papers/`.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.studies.backtest_report import Backtest
    from evplan.studies.backtesting import backtest
    from evplan.studies.catalogue import FORECASTS, STUDIES, forecast, study
    from evplan.studies.comparing import compare
    from evplan.studies.comparison_summary import Comparison
    from evplan.studies.papers import PAPERS, reproduce
    from evplan.studies.redrawing import redraw
    from evplan.studies.sweeping import sweep
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "FORECASTS", "PAPERS", "STUDIES", "Backtest", "Comparison", "backtest", "compare", "forecast",
    "redraw", "reproduce", "study", "sweep",
]  # fmt: skip
