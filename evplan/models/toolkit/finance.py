"""Money over time."""

import math
from collections.abc import Iterable, Sequence

from evplan.core import Score
from evplan.core.phrases import rough_money


def annuity(rate: float, years: float) -> float:
    """The yearly payment that repays 1 over `years` at interest `rate`."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate > 0 else 1 / years


def payback_years(upfront: float, yearly_cash: Iterable[float]) -> float | None:
    """When these years' cash, undiscounted, has repaid the upfront cost. None if it never has."""
    owed = upfront
    for years, cash in enumerate(yearly_cash):
        if 0 <= owed <= cash and cash > 0:
            return years + owed / cash
        owed -= cash
    return None


def appraised(
    upfront: float, yearly_cash: Sequence[float], yearly_profit: float, rate: float, years: float
) -> dict[str, float]:
    """A plan's measures as an investment. The profit counts the upfront cost as an annuity."""
    measures = {"upfront_cost": upfront, "net_present_value": yearly_profit / annuity(rate, years)}
    payback = payback_years(upfront, yearly_cash)
    return measures | ({} if payback is None or payback > years else {"payback_years": payback})


def about_investment(score: Score, rate: float, years: float, currency: str | None) -> str:
    """Those measures in words."""
    if not (n := score.measures)["upfront_cost"]:
        return ""
    upfront, value = (rough_money(n[x], currency) for x in ("upfront_cost", "net_present_value"))
    repaid = f"pays that back in {n.get('payback_years', 0):.1f} years"
    repaid = repaid if "payback_years" in n else f"has not paid that back after {years:g} years"
    rules = ", before the rules' extra cost," if score.terms.get("extra_cost") else ""
    return (
        f"It costs {upfront} upfront, and{rules} {repaid}. Over {years:g} years at "
        f"{100 * rate:g}% interest, its net present value is {value}."
    )
