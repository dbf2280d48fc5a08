"""A tangent to the cost quantile of a smooth day that never costs more than the true one.

With normal PV, and each price above a feed-in price of zero or more, the event "cost <= q" is
convex in PV, loads and q together. By Prékopa's theorem its probability is log-concave, so the
quantile is convex in the loads and lies above its tangents. The lattice breaks that convexity, so
it is replaced by something cheaper: PV half a step higher than its lattice value can be, and a
normal term below all the other periods.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from evplan.core import Floats, Ints
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays.day import Day
from evplan.models.day_ahead.proof.faddeeva import faddeeva
from evplan.models.sequence import normal_cdf

_LEAST_SMOOTHING = 1e-4  # of the spread, for each period: less would need more Fourier terms
_NUMERICAL_MARGIN = 1e-6  # of the spread; the series is good to about 1e-12
_MOST_BLOCKS = 20_000  # of states, in which the other periods' cost is compared with a normal one


def tangent(
    day: Day, periods: Ints, load_kw: Floats, rest: Sequence
) -> tuple[float, Floats] | None:
    """The value and slopes at these loads of these periods, when the others cost `rest`.

    A period's slope is what one more kW adds to the quantile.
    """
    rate, feed_rate, sd = day.rate[periods], day.feed_rate[periods], day.pv_sd[periods]
    mean = day.pv_mean[periods] + day.step / 2
    lead, scale = (load_kw - mean) / sd, rate * sd
    spread = float(np.hypot(np.linalg.norm(scale), rest._sd()))

    # The smooth day costs more in rare events. Their probability comes off the confidence.
    slack = 0.002 * min(day.data.beta, 1 - day.data.beta)
    confidence = day.data.beta - slack - normal_cdf(-mean / sd).sum() - 1e-9
    if confidence < 1e-4 or slack < 1e-9:
        return None
    rest_sd = max(rest._sd(), _LEAST_SMOOTHING * max(len(periods), 5) * spread)
    reached = rest.probabilities.cumsum() - slack
    values, reached = rest.values[reached > 0], reached[reached > 0]
    blocks = np.arange(0, len(values), 1 + len(values) // _MOST_BLOCKS)
    z = np.array([*map(NormalDist().inv_cdf, np.maximum.reduceat(reached, blocks))])
    rest_mean = (values[blocks] - rest_sd * z).min()

    # Gil-Pelaez inversion by the midpoint rule. The cost is within 12 spreads of its mean and the
    # normal term ends the series, so both errors are far below the margin.
    bought = lead * normal_cdf(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi)
    centre = float(scale @ bought - (feed_rate * sd) @ (bought - lead))
    spacing = 2 * np.pi / (24 * spread)
    halves = np.arange(int(8.5 / rest_sd / spacing) + 1) + 0.5
    frequency = halves * spacing

    def transform(scale: Floats, lead: Floats) -> Any:
        """E[exp(i * frequency * scale * X); X > 0], where X is normal with mean `lead` and sd 1."""
        at = (frequency * scale[:, None] - 1j * lead[:, None]) / np.sqrt(2)
        return np.exp(-(lead[:, None] ** 2) / 2) * faddeeva(at) / 2

    buying = transform(scale, lead)
    selling = transform(-feed_rate * sd, -lead) if feed_rate.any() else normal_cdf(-lead)[:, None]
    each = buying + selling
    whole = each.prod(axis=0) * np.exp(-((frequency * rest_sd) ** 2) / 2)

    def past_confidence(cost: float) -> float:
        series = (whole * np.exp(-1j * frequency * cost)).imag @ (1 / halves)
        return 0.5 - series / np.pi - confidence

    cost, step = centre - 10 * spread, 20 * spread
    while (step := step / 2) > spread * 1e-12:  # bisection, as scipy.optimize is slow to import
        cost += step * (past_confidence(cost + step) < 0)
    density = whole * np.exp(-1j * frequency * cost)
    shares = ((buying / each) @ density).real / density.real.sum()
    slopes = feed_rate + (rate - feed_rate) * shares.clip(0, 1)
    return float(rest_mean + cost - _NUMERICAL_MARGIN * spread), slopes
