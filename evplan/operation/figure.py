"""Stock, power and each policy's mix of chargers through the day."""

import pandas as pd
from matplotlib.figure import Figure

from evplan.models.charge_scheme import ChargeSchemeInstance
from evplan.models.charge_scheme.view import arrival_axis
from evplan.models.toolkit.drawing import GREY, SERIES, legend, short

# The policies' colours, apart from the chargers'.
_LINES = ("#000000", "#cc79a7", "#56b4e9", "#8c6d31", "#7570b3", "#66a61e")


def draw(events: pd.DataFrame, data: ChargeSchemeInstance, figure: Figure) -> None:
    """Draw a simulation's `events` table on an empty figure."""
    days = dict(list(events.groupby("policy", sort=False)))
    figure.set_size_inches(9, 4.4 + 1.3 * len(days))
    stock, power, *mixes = figure.subplots(
        2 + len(days), sharex=True, height_ratios=[2, 2, *[1.2] * len(days)]
    )
    types = [name for name in events if str(name).startswith("on_")]
    colours = [SERIES[i % len(SERIES)] for i in range(len(types))]
    for i, ((name, day), mix) in enumerate(zip(days.items(), mixes, strict=True)):
        for axes, column in ((stock, "stock"), (power, "power_kw")):
            colour = _LINES[i % len(_LINES)]
            axes.step(day["minute"], day[column], where="post", color=colour, linewidth=1.1)
        layers = [day[each] for each in types] + [day["waiting"]] * bool(events["waiting"].any())
        areas = mix.stackplot(
            day["minute"],
            layers,
            step="post",
            colors=[*colours, GREY],
            linewidth=0,
            rasterized=True,
        )
        mix.set(title=f"Chargers in use: {short(str(name))}", ylabel="batteries")
    legend(stock, list(stock.lines), [short(str(name)) for name in days])
    legend(mixes[0], areas, [*(short(str(name)[3:]) for name in types), "waiting"][: len(areas)])
    if (limit_kw := data.max_power_kw) is not None:
        line = power.axhline(limit_kw, color=GREY, linestyle="--")
        legend(power, [line], [f"limit: {limit_kw:,.0f} kW"])
    stock.set(title="Stock", ylabel="full batteries", ylim=(0, None))
    power.set(title="Power", ylabel="kW")
    arrival_axis(mixes[-1], data)
