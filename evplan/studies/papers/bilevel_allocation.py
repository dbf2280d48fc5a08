"""Its network data could not be obtained, so every claim is tested on a synthetic case of its size,
and only directions can be compared. ga and pso-in stand in for its IGA and IPSO."""

from collections.abc import Iterator

from evplan.api import Result, load
from evplan.studies.catalogue import study
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.tasks import solved


def claims(full: bool) -> Iterator[Claim]:
    case = load("synthetic-10-sites")
    small = case if full else load("ieee-33-bus")
    best = solved(case, "exact")
    yield Claim("Table 1", "The best plan's income", None, "7,483,600", "", proof(best))
    front = study("front", small, time_limit=120 if full else 4).table
    claim = (
        "A plan with less income satisfies drivers more (income, then satisfaction, of two plans)"
    )
    shown = listed(front[["income", "satisfaction"]][:2].to_numpy().ravel())
    yield Claim("Table 1", claim, len(front) > 1, "7,483,600; 493; 6,659,200; 587", "", shown)

    first = front.iloc[0]
    floors = {
        "satisfaction_floor": first["satisfaction"] + 0.02 * abs(first["satisfaction"]),
        "income_floor": 1.01 * first["income"],
    }
    single_level = study("single-level", small, params=floors).table
    own, satisfied, rich = single_level["income"].fillna(-float("inf"))
    claim = (
        "The bi-level income lies between the single-level ones (floors 2% and 1% above its own)"
    )
    paper, exact = "6,025,800; 6,659,200; 8,354,700", listed([satisfied, own, rich])
    yield Claim("Table 2", claim, satisfied < own < rich, paper, "", exact)

    rated = [solved(load(case, simultaneous_rate=rate), "exact") for rate in (0.9, 0.7, 0.5)]
    change = "the simultaneous rate falls from 0.9 to 0.7 and 0.5"
    incomes, satisfactions = "6,062,900; 6,659,200; 7,184,400", "522; 587; 631"
    yield from _both_rise("Table 3", change, rated, incomes, satisfactions)

    zones = dict(case)["zones"]
    smaller = (load(case, zones=zones.assign(demand_kw=zones["demand_kw"] * n / 3)) for n in (1, 2))
    grown = [*(solved(each, "exact") for each in smaller), best]
    incomes, satisfactions = "6,659,200; 9,483,200; 14,827,600", "587; 603; 625"
    yield from _both_rise("Table 4", "demand doubles and triples", grown, incomes, satisfactions)

    budget = {"seeds": 10, "evaluations": 5000} if full else {"seeds": 2, "evaluations": 800}
    methods = ("idde", "dde-rand", "dde-best", "ga", "pso-in")
    income_of = {name: average(runs(case, name, **budget)) for name in methods}
    for source, rivals, paper in (
        ("Table 5", ("dde-rand", "dde-best"), "665.92; 663.26; 650.83"),
        ("Table 6", ("ga", "pso-in"), "665.92; 661.15; 663.53"),
    ):
        ours = [income_of[name] for name in ("idde", *rivals)]
        claim = f"idde earns more than {' and '.join(rivals)}"
        yield Claim(source, claim, ours[0] > max(ours[1:]), paper, listed(ours), proof(best))
    seconds = f"{best.seconds:.1f}, with a proof"
    yield Claim("Table 5", "The time to solve, in seconds", None, "896", "", seconds)


def _both_rise(
    source: str, change: str, results: list[Result], incomes: str, satisfactions: str
) -> Iterator[Claim]:
    """The claims that income and satisfaction rise along `results`, with the paper's figures."""
    income = [value(each) for each in results]
    yield Claim(source, f"Income rises as {change}", rises(income), incomes, "", listed(income))
    per_kw = [
        r.measures["satisfaction"] / dict(r.instance)["zones"]["demand_kw"].sum() for r in results
    ]
    claim = "So does satisfaction (ours for each kW)"
    yield Claim(source, claim, rises(per_kw), satisfactions, "", listed(per_kw, ".3f"))
