"""Experiments of many solves: comparisons, sweeps, forecasts,
and the tests of each paper's claims in `papers/`.
"""

from evplan.operation.backtest_report import Backtest
from evplan.operation.backtesting import backtest
from evplan.studies.catalogue import FORECASTS, STUDIES, forecast, study
from evplan.studies.comparing import compare
from evplan.studies.comparison_summary import Comparison
from evplan.studies.papers import PAPERS, reproduce
from evplan.studies.redrawing import redraw
from evplan.studies.sweeping import sweep

__all__ = [
    "FORECASTS", "PAPERS", "STUDIES", "Backtest", "Comparison", "backtest", "compare", "forecast",
    "redraw", "reproduce", "study", "sweep",
]  # fmt: skip
