"""A station's bill and energy balance, worked out battery by battery in plain Python."""

from collections import defaultdict


def audit(keys, periods, starts):
    """What a station with these keys must have metered and paid, if it started these charges.

    `periods` has a dict for each period of the whole run, with its day, prices and actuals.
    """
    hours, need = (
        keys["period_hours"],
        keys["battery_kwh"] * (keys["soc_full"] - keys["soc_arrival"]),
    )
    step = keys["charger_kw"] * hours
    last_step = need - step * (-(-round(need / step, 9) // 1) - 1)
    lacking = [  # the kWh that each battery on charge still takes
        step * t + last_step
        for t, n in enumerate(keys["charging_at_start"] or [])
        for _ in range(n)
    ]
    full = keys["full_at_start"]
    empty = keys["batteries"] - full - len(lacking)
    opening = need * (full + len(lacking)) - sum(lacking)
    found, peaks = defaultdict(float, charging_kw=[], grid_kw=[]), defaultdict(float)
    peaks[periods[0]["day"][:7]] = already = keys["peak_so_far_kw"] or 0
    for period, count in zip(periods, starts, strict=True):
        assert count <= empty + 1e-6 and count + len(lacking) <= keys["chargers"]
        empty, lacking = empty - count, lacking + [need] * count
        served = min(period["actual_swaps"], full)
        taken = sum(min(kwh, step) for kwh in lacking)
        left = [kwh - step for kwh in lacking if kwh > step + 1e-9]
        full, empty, lacking = full - served + len(lacking) - len(left), empty + served, left

        kw = taken / hours + period["base_kw"] - period["actual_pv_kw"]
        if keys["export_limit_kw"] is not None:
            kw = max(kw, -keys["export_limit_kw"])
        if keys["curtail"] and period["feed_in_price"] < 0:
            kw = max(kw, 0)
        if kw > 0:
            found["energy_cost"] += kw * hours * period["price"]
        else:
            found["feed_in_cost"] += kw * hours * period["feed_in_price"]
        peaks[period["day"][:7]] = max(peaks[period["day"][:7]], kw)
        found["charging_kw"].append(taken / hours)
        found["grid_kw"].append(kw)
        found["unmet_swaps"] += period["actual_swaps"] - served
        found["handed_out_kwh"] += served * need
    found["demand_cost"] = (keys["demand_charge"] or 0) * (sum(peaks.values()) - already)
    found["stored_kwh"] = need * (full + len(lacking)) - sum(lacking) - opening
    return found
