"""Stock, power and a charger timeline."""

import heapq

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from evplan.models._score import Floats, Ints
from evplan.models._style import BLUE, GREY, SERIES, legend, short
from evplan.models.charge_scheme._station import SAME_MINUTE, Station

_MOST_LABELS = 40
_MOST_SHAPES = 3000  # past this, pixels are smaller than vectors


def draw(station: Station, choice: Ints, figure: Figure) -> None:
    figure.set_size_inches(9, 8)
    stock, power, timeline = figure.subplots(3, sharex=True, height_ratios=[1, 1, 2])
    finish = station.finish_min[np.arange(len(choice)), choice]
    minutes = np.unique([station.arrivals[0] - 1e-3, *station.arrivals, *finish])
    start, stop = station.spans(minutes)
    change = np.zeros((len(station.chargers), len(minutes) + 1))
    np.add.at(change, (choice, start), 1)
    np.add.at(change, (choice, stop[np.arange(len(choice)), choice]), -1)
    on_charge = change.cumsum(axis=1)[:, :-1]
    colours = [SERIES[row % len(SERIES)] for row in station.chargers.values()]

    _stock(stock, minutes, station.data.batteries - on_charge.sum(axis=0))
    _power(power, station, minutes, on_charge, colours)
    _timeline(timeline, station, choice, finish, colours)


def _stock(axes: Axes, minutes: Floats, stock: Floats) -> None:
    (line,) = axes.step(minutes, stock, where="post", color=BLUE)
    lowest = axes.axhline(stock.min(), color=GREY, linestyle=":")
    legend(axes, [line, lowest], ["in stock", f"lowest: {stock.min():,.0f}"])
    axes.set(title="Stock", ylabel="full batteries", ylim=(0, 1.08 * stock.max() or 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _power(
    axes: Axes, station: Station, minutes: Floats, on_charge: Floats, colours: list[str]
) -> None:
    kw = on_charge * station.power_kw[:, None]
    many = len(minutes) > _MOST_SHAPES
    axes.stackplot(minutes, kw, step="post", colors=colours, linewidth=0, rasterized=many)
    limit, peak = station.data.max_power_kw, kw.sum(axis=0).max()
    if limit is not None and limit <= 3 * peak:  # a far limit would flatten the picture
        legend(
            axes, [axes.axhline(limit, color="black", linestyle="--")], [f"limit: {limit:,.0f} kW"]
        )
    axes.set(title="Power, by type of charger", ylabel="kW")


def _timeline(
    axes: Axes, station: Station, choice: Ints, finish: Floats, colours: list[str]
) -> None:
    arrival, lane, first = station.arrival_min, np.zeros(len(choice)), 0
    for charger in station.chargers.values():
        mine = np.flatnonzero(choice == charger)
        lanes = _lanes(arrival[mine], finish[mine])
        lane[mine] = first + lanes + 1
        first += lanes.max(initial=-1) + 1
    corners = [
        (arrival, lane - 0.42),
        (finish, lane - 0.42),
        (finish, lane + 0.42),
        (arrival, lane + 0.42),
    ]
    bars = PolyCollection(
        list(np.transpose(corners, (2, 0, 1))),
        facecolors=[colours[row] for row in choice],
        edgecolors="white",
        linewidths=0.8 if first <= _MOST_LABELS else 0,
        rasterized=len(choice) > _MOST_SHAPES,
    )
    axes.add_collection(bars)
    if len(choice) <= _MOST_LABELS:
        for order, row in station.orders.items():
            middle = (arrival[row] + finish[row]) / 2
            axes.text(
                middle, lane[row], short(order), ha="center", va="center", color="white", size=8
            )
    used = np.bincount(choice, minlength=len(colours))
    labels = [f"{short(name)}: {used[row]:,}" for name, row in station.chargers.items()]
    legend(axes, [Patch(color=colour) for colour in colours], labels)
    axes.set(title="Chargers, with a bar for each order", xlabel="minute", ylabel="charger")
    axes.set_ylim(first + 0.6, 0.4)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _lanes(arrival: Floats, finish: Floats) -> Ints:
    """Give each battery a charger that is free, adding one only when none is."""
    lanes = np.zeros(len(arrival), dtype=int)
    busy: list[tuple[float, int]] = []
    for row in arrival.argsort(kind="stable"):
        free = busy and busy[0][0] <= arrival[row] + SAME_MINUTE
        lanes[row] = heapq.heappop(busy)[1] if free else len(busy)
        heapq.heappush(busy, (finish[row], lanes[row]))
    return lanes
