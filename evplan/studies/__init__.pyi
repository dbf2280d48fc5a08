# The first two live in `evplan.operation`. They were released here too, so `_released` finds them.
from .backtest_report import Backtest  # type: ignore[import-not-found]
from .backtesting import backtest  # type: ignore[import-not-found]
from .catalogue import FORECASTS, STUDIES, forecast, study
from .comparing import compare
from .comparison_summary import Comparison
from .papers import PAPERS, reproduce
from .redrawing import redraw
from .sweeping import sweep

__all__ = [
    "FORECASTS", "PAPERS", "STUDIES", "Backtest", "Comparison", "backtest", "compare", "forecast",
    "redraw", "reproduce", "study", "sweep",
]  # fmt: skip
