import functools
import itertools
import math
import random

import pandas as pd

from tests.oracles import over, without_quantities

MONEY = [
    "levels.build_cost",
    "budget",
    "time_value",
    "charge_price",
    "swap_price",
    "lost_visit_cost",
]
KINDS = ("charge", "swap")


def random_case(seed):
    """A tiny instance. Seeds vary diversion, overloaded queues, budgets and distance tables."""
    rng = random.Random(seed)
    n, side = rng.choice([2, 3, 3, 4]), rng.choice([8, 40, 40])

    def points(count):
        return {axis: [rng.uniform(0, side) for _ in range(count)] for axis in ("x_km", "y_km")}

    zones = {
        "zone": [f"z{i}" for i in range(n)],
        "charge_vehicles": [rng.choice([0, 40, 90, 150, rng.uniform(10, 150)]) for _ in range(n)],
        "swap_vehicles": [rng.choice([0, 20, 60, 110]) for _ in range(n)],
        **points(n),
    }
    sites = {"site": ["a", "b", "c"], "cost_factor": [1, 0.8, 1.2], **points(3)}
    levels = [
        ("charge", "S", 1e5, rng.choice([45, 90]), rng.choice([1, 2]), rng.choice([0, 2, 8]), None),
        (
            "charge",
            "L",
            6e5,
            140,
            *rng.choice([(3, 4), (8, 2), (None, None)]),
            rng.choice([None, "b"]),
        ),
        ("swap", "S", rng.choice([2e5, 3e6]), rng.choice([25, 45, 120]), None, None, None),
    ]
    columns = ["kind", "level", "build_cost", "visits_per_day", "piles", "waiting_places", "site"]
    case = {
        "problem": "joint-siting",
        "zones": pd.DataFrame(zones),
        "sites": pd.DataFrame(sites),
        "levels": pd.DataFrame(levels, columns=columns),
        "discount_rate": rng.choice([0, 0.08]),
        "life_years": 10,
        "operating_share": 0.1,
        "budget": rng.choice([None, None, 1e6, 3.4e6]),
        "speed_kmh": 30,
        "time_value": rng.choice([10, 80]),
        "visits_per_year": 100,
        "kwh_per_km": 0.15,
        "kwh_per_visit": 30,
        "charge_price": 1.2,
        "swap_price": rng.choice([1.2, 3]),
        "charge_min": rng.choice([10, 20, 50]),
        "open_hours": rng.choice([6, 16]),
        "lost_visit_cost": rng.choice([0, 100]),
        "diversion_weight": rng.choice([0, 1]),
    }
    if rng.random() < 0.4:
        pairs = [(z, s) for z in zones["zone"] for s in "abc" if rng.random() < 0.85]
        rows = [(z, s, rng.uniform(0, side)) for z, s in pairs]
        case["distances"] = pd.DataFrame(rows, columns=["zone", "site", "km"])
    return case


def network(case, rng):
    """The case with up to two stations that stand already, and perhaps a longest drive."""
    sites = rng.sample(list(case["sites"]["site"]), rng.choice([0, 1, 1, 1, 2]))
    stations, km = [rng.choice(_offers(case, site)) for site in sites], _km(case)
    # Each zone keeps its two nearest sites, or most cases would be impossible.
    near = [
        sorted(d for (z, _), d in km.items() if z == zone)[:2] for zone in case["zones"]["zone"]
    ]
    least = max(itertools.chain([0], *near))
    max_km = rng.choice([None, least, least, rng.choice([0, *km.values()])])
    return case | {"max_km": max_km} | ({"existing": pd.DataFrame(stations)} if stations else {})


def real(case, rng):
    """The case with sites that both kinds may share, and often with a network that exists."""
    case = case | {"shared_sites": True, "zones": case["zones"][:3], "sites": case["sites"][:2]}
    if "distances" in case:
        table = case["distances"]
        case["distances"] = table[table["site"].ne("c") & table["zone"].ne("z3")]
    return network(case, rng) if rng.random() < 0.5 else case


@functools.cache
def queue(rate, hours, s, k):
    """The textbook M/M/s/K: the wait of those let in, and the share turned away."""
    if not rate:
        return 0, 0
    a = rate * hours
    p = [a**n / math.factorial(min(n, s)) / s ** max(n - s, 0) for n in range(k + 1)]
    p = [each / sum(p) for each in p]
    return sum(max(n - s, 0) * p[n] for n in range(k + 1)) / (rate * sum(p[:k])), p[k]


def _km(case):
    if "distances" in case:
        return {(z, s): km for z, s, km in case["distances"].itertuples(index=False)}
    return {
        (z.zone, s.site): math.dist((z.x_km, z.y_km), (s.x_km, s.y_km))
        for z in case["zones"].itertuples()
        for s in case["sites"].itertuples()
    }


def _offers(case, site):
    return [
        {"site": site, "kind": row.kind, "level": row.level}
        for row in case["levels"].itertuples()
        if pd.isna(row.site) or row.site == site
    ]


def plans(case):
    """Every complete plan, whether or not it keeps the limits and the existing stations."""
    km, zones = _km(case), case["zones"].to_dict("records")
    offers = [[None, *_offers(case, site)] for site in case["sites"]["site"]]
    if case.get("shared_sites"):
        offers = [[x for x in each if not x or x["kind"] == k] for each in offers for k in KINDS]
    for built in itertools.product(*offers):
        stations = [each for each in built if each]
        options = [
            [s["site"] for s in stations if s["kind"] == kind and (z["zone"], s["site"]) in km]
            if z[f"{kind}_vehicles"]
            else [None]
            for z in zones
            for kind in KINDS
        ]
        for used in itertools.product(*options):
            assignment = [
                {"zone": z["zone"], "charge": used[2 * i], "swap": used[2 * i + 1]}
                for i, z in enumerate(zones)
            ]
            yield {"stations": stations, "assignment": assignment}


def judge(case):
    km, zones = _km(case), {row["zone"]: row for row in case["zones"].to_dict("records")}
    levels = {(row["kind"], row["level"]): row for row in case["levels"].to_dict("records")}
    factor = dict(zip(case["sites"]["site"], case["sites"]["cost_factor"], strict=True))
    r, years, visits = case["discount_rate"], case["life_years"], case["visits_per_year"]
    annuity = r / (1 - (1 + r) ** -years) if r else 1 / years
    v, hours, value = case["speed_kmh"], case["charge_min"] / 60, case["time_value"]

    rows = case["existing"].to_dict("records") if "existing" in case else []
    existing = {(row["site"], row["kind"]): levels[row["kind"], row["level"]] for row in rows}

    def at(level, vehicles):
        if pd.isna(level["piles"]):
            return 0, 0
        s, places = int(level["piles"]), int(level["waiting_places"])
        return queue(vehicles * visits / 365 / case["open_hours"], hours, s, s + places)

    def energy(distance):
        return distance * case["kwh_per_km"] + case["kwh_per_visit"]

    def score(plan):
        # A station is named by its site and its kind.
        built = {(s["site"], s["kind"]): levels[s["kind"], s["level"]] for s in plan["stations"]}
        rows = [
            (zones[a["zone"]], *(a[k] and (a[k], k) for k in KINDS)) for a in plan["assignment"]
        ]
        own = {site: sum(z["charge_vehicles"] for z, c, _ in rows if c == site) for site in built}
        load, moved = dict(own), {}
        for z, c, s in rows:
            share = 0
            if c and s:
                by_charging = km[z["zone"], c[0]] / v + at(built[c], own[c])[0] + hours
                by_swapping = km[z["zone"], s[0]] / v
                if by_swapping > by_charging:
                    share = 1 if by_swapping >= 2 * by_charging else by_swapping / by_charging - 1
                load[c] += share * z["swap_vehicles"]
            if s:
                load[s] += (1 - share) * z["swap_vehicles"]
            moved[z["zone"]] = share * z["swap_vehicles"]

        price = {site: level["build_cost"] for site, level in built.items()}
        whole = sum(factor[site] * each for (site, _), each in price.items())
        broken = set()
        for site, old in existing.items():
            new = built.get(site)
            if (
                new
                and new["kind"] == old["kind"]
                and (new is old or price[site] > old["build_cost"])
            ):
                price[site] -= old["build_cost"]
            else:
                broken.add("existing")
        spent = sum(factor[site] * each for (site, _), each in price.items())
        cost = annuity * spent + annuity * case["operating_share"] * whole
        for z, c, s in rows:
            diverted = moved[z["zone"]]
            if c:
                d, (wait, lost) = km[z["zone"], c[0]], at(built[c], load[c])
                each = (d / v + wait + hours) * value + energy(d) * case["charge_price"]
                each += lost * case["lost_visit_cost"]
                cost += visits * (z["charge_vehicles"] + diverted) * each
                cost += visits * diverted * case["diversion_weight"] * (wait + hours) * value
            if s:
                d = km[z["zone"], s[0]]
                each = d / v * value + energy(d) * case["swap_price"]
                cost += visits * (z["swap_vehicles"] - diverted) * each
        drives = [km[z["zone"], site[0]] for z, *sites in rows for site in sites if site]
        if over(max(drives, default=0), case.get("max_km")):
            broken.add("max_km")
        if any(over(load[s], built[s]["visits_per_day"] * 365 / visits) for s in built):
            broken.add("capacity")
        if over(spent, case["budget"]):
            broken.add("budget")
        quantities = {("build_cost", None): spent}
        for site, kind in itertools.product(factor, KINDS):
            quantities["station_load", (site, kind)] = load.get((site, kind), 0)
        for row, kind in itertools.product(plan["assignment"], KINDS):
            quantities["drive_km", (row["zone"], kind)] = km.get((row["zone"], row[kind]), 0)
        return cost, broken, quantities

    return score


def scorer(case):
    return without_quantities(judge(case))


def optimum(case):
    return min((v for v, broken in map(scorer(case), plans(case)) if not broken), default=None)
