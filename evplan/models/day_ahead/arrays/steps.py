"""The lattice's two steps: chosen where the instance gives none, and refused where too fine."""

import math
from collections.abc import Iterator
from itertools import count
from statistics import NormalDist

import numpy as np

from evplan.core import Floats, InputError
from evplan.models import ProbabilisticSequence as Sequence
from evplan.models.day_ahead.arrays.supply import Supply
from evplan.models.day_ahead.instance import DayAheadInstance

_ERROR = 4e-4  # of the cost, for each step; together they stay within 0.1%
_MOST_STATES = 10_000_000  # in a cost sequence: about 700 MB while it is convolved
_MOST_CHOSEN = 3_000_000  # states, where evplan chooses: a plan then takes a second to score
_MOST_PV_STATES = 30_000_000  # in all the periods' PV sequences


def choose_steps(supply: Supply) -> tuple[float, float]:
    """`pv_step_kw` and `price_step`: as given, or coarse ones that keep the cost within 0.1%."""
    data = supply.data
    pv_step, price_step = data.pv_step_kw, data.price_step
    if pv_step is None or price_step is None:
        price, pv, base = map(data.column, ("price", "pv_kw", "base_kw"))
        feed_in = data._feed_in_price()
        # A plan that is close to the best one shows how large the cost and its errors will be.
        load = base + supply.cheapest(price - feed_in, pv - base, feed_in)[1]
        short = load - pv * (1 - data.pv_error / 2)
        bought, sold = np.maximum(short, 0), (-short).clip(0, data._most_export_kw())
        sold *= feed_in != 0
        turnover = np.abs(price) @ bought + np.abs(feed_in) @ sold
        allowed = _ERROR * max(abs(price @ bought - feed_in @ sold), 0.05 * turnover)
        allowed = allowed or _ERROR * data.charger_kw * _steepest(data).max()
        pv_step = pv_step or _pv_step(data, allowed)
        traded_kw = max(bought.sum() + sold.sum(), data.charger_kw)
        price_step = price_step or _price_step(np.append(price, feed_in), allowed / traded_kw)
        while _size(data, pv_step, price_step) * _MOST_STATES > _MOST_CHOSEN:
            if data.price_step is None and price_step < _steepest(data).max() / 2500:
                price_step = next(step for step in _round_steps(price_step) if step > price_step)
            elif data.pv_step_kw is None and pv_step < data.charger_kw:
                pv_step *= 2
            else:
                break
    if _size(data, pv_step, price_step) > 1:
        raise InputError(_too_fine(data, pv_step, price_step))
    return pv_step, price_step


def _steepest(data: DayAheadInstance) -> Floats:
    """The most that a kWh can change each period's cost."""
    return np.maximum(np.abs(data.column("price")), np.abs(data._feed_in_price()))


def _round_steps(start: float) -> Iterator[float]:
    """1, 2, 2.5, 5, 10... times a power of ten, upwards from about `start`."""
    for power in count(math.floor(math.log10(start))):
        yield from (float(f"{digits}e{power}") for digits in (1, 2, 2.5, 5))


def _price_step(price: Floats, allowed: float) -> float:
    """The coarsest round step that moves no price by more than is allowed."""
    largest, fitting = np.abs(price).max(), 1.0
    for step in _round_steps(allowed) if largest else ():
        if step > max(largest, 2 * allowed):
            break
        if np.abs(np.rint(price / step) * step - price).max() <= allowed:
            fitting = step
    return fitting


def _pv_step(data: DayAheadInstance, allowed: float) -> float:
    """A charger's power, so that no load is rounded, halved until PV's rounding is small too."""
    step, price = data.charger_kw, _steepest(data)
    pv, base = data.column("pv_kw"), data.column("base_kw")
    sd, weight = pv * data.pv_error, price * (pv > 0)
    z = abs(NormalDist().inv_cdf(data.beta))
    while step > max(pv.max() * 1e-6, data.charger_kw * 1e-9):
        coarse = sd < step  # only these have their mean moved
        means = [Sequence.normal(mean, mean * data.pv_error, step).mean() for mean in pv[coarse]]
        moved = weight[coarse] @ np.abs(means - pv[coarse])
        clipped = weight[~coarse] @ (step**2 / 24 * 0.4 / sd[~coarse])
        spread = np.linalg.norm(weight * sd)
        noise = np.linalg.norm(weight * (sd > 0)) * step / 12**0.5  # of rounding to the step
        widened = z * (math.hypot(spread, noise) - spread)
        # The quantile falls on a state, and each further price fills in the gaps between states.
        grain = weight.max() * step / 2 / len(set(weight[sd > 0])) if spread else 0
        rounding = price * (np.rint(base / step) * step - base)  # which partly cancels
        moved += max(abs(rounding.sum()), np.linalg.norm(rounding))
        if (limit := data.export_limit_kw) is not None:
            earning = np.abs(data._feed_in_price()[pv + 2 * sd > limit]).sum()
            moved += earning * abs(round(limit / step) * step - limit)
        if moved + clipped + widened + grain <= allowed:
            break
        step /= 2
    return step


def _size(data: DayAheadInstance, pv_step: float, price_step: float) -> float:
    """The lattice's size, as a share of the most that fits."""
    pv, most_kw = (
        data.column("pv_kw"),
        data.chargers * data.charger_kw + data.column("base_kw").max(),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        ticks, sd = _steepest(data) / price_step, pv * data.pv_error / pv_step
        spread = (ticks + 0.5) * (sd + 0.3 * (sd > 0))
        highest = (ticks + 1).sum() * (most_kw + 6 * pv.max()) / pv_step
        shares = [
            16 * np.linalg.norm(spread) / _MOST_STATES,
            14 * sd.sum() / _MOST_PV_STATES,
            highest / 2**53,  # so that every state is a whole float
        ]
    return float(np.nan_to_num(np.max(shares), nan=np.inf))


def _too_fine(data: DayAheadInstance, pv_step: float, price_step: float) -> str:
    """The refusal of a lattice, with steps that would fit."""
    # Coarsen whichever step is the finer beside the values that it divides.
    steps = {"pv_step_kw": pv_step, "price_step": price_step}
    given = dict(steps)
    scales = {
        "pv_step_kw": data.periods["pv_kw"].max() or data.charger_kw,
        "price_step": _steepest(data).max() or 1.0,
    }
    while _size(data, *steps.values()) > 1:
        key = min(steps, key=lambda key: steps[key] / scales[key])
        steps[key] = next(step for step in _round_steps(steps[key]) if step > steps[key])
    cure = " and ".join(f"{key} = {step:g}" for key, step in steps.items() if step != given[key])
    return (
        f"pv_step_kw = {pv_step:g} with price_step = {price_step:g} makes a lattice too large for "
        f"memory. {cure} would fit; or remove both keys, and they are chosen for you."
    )
