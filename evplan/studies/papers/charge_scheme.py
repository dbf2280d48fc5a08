"""Table 3 is the paper's own. It lists neither its 100 orders nor its day, so those claims are
tested on synthetic draws of its description, and only their directions can be compared."""

from collections.abc import Iterator
from statistics import mean

from evplan.api import check, generate
from evplan.operation import simulate
from evplan.studies.papers.claims import Claim, average, listed, proof, rises, runs, value
from evplan.studies.tasks import solved

_TABLE_3 = [2, 2, 1, 1, 3, *[4] * 10]
_TABLE_4 = {
    "ga": 38.0169,
    "de": 38.2380,
    "pso": 37.6815,
    "pso-in": 37.6408,
    "pso-co": 37.1549,
    "vpga": 38.0433,
    "vpde": 38.3844,
}


def claims(full: bool) -> Iterator[Claim]:
    names = ["", "ultra-fast", "fast", "normal", "slow"]
    plan = {"chargers": {str(order): names[n] for order, n in enumerate(_TABLE_3, 1)}}
    theirs = check("wu-2017-table-3", plan)
    ga, best = solved("wu-2017-table-3", "ga"), solved("wu-2017-table-3", "exact")
    stocks = [f"{each.terms['lowest_stock']:.0f}" for each in (ga, best)]
    yield Claim("Table 3", "The best lowest stock is 9", stocks[1] == "9", "9", *stocks)
    optimal = value(best) <= (theirs.objective or 0) + 1e-9
    paper, ours = f"{theirs.objective:.4f}", f"{value(ga):.4f}"
    yield Claim("Table 3", "Its plan is optimal", optimal, paper, ours, proof(best, ".4f"))

    found = {name: runs("synthetic-100-orders", name, 100 if full else 3) for name in _TABLE_4}
    score = {name: average(each) for name, each in found.items()}
    exact = proof(solved("synthetic-100-orders", "exact"), ".2f")
    for name, stated in _TABLE_4.items():
        ours = listed([score[name]], ".2f")
        yield Claim("Table 4", f"The mean score of {name}", None, f"{stated:.2f}", ours, exact)
    winner = max(score, key=score.__getitem__)
    yield Claim("Table 4", "VPDE has the best mean", winner == "vpde", "vpde", winner)
    swarm = max(score[name] for name in ("pso", "pso-in", "pso-co"))
    for name in ("ga", "de"):
        paper = listed([_TABLE_4[name], _TABLE_4["pso"]], ".2f")
        ours = listed([score[name], swarm], ".2f")
        yield Claim("Table 4", f"{name} beats the best PSO", score[name] > swarm, paper, ours)
    evaluations = {name: mean(run.evaluations for run in each) for name, each in found.items()}
    for name, stated in (("ga", 18859 / 35000), ("de", 23311 / 50000)):
        share = evaluations[f"vp{name}"] / evaluations[name]
        claim = f"vp{name} needs about half of {name}'s evaluations (we allow 60%)"
        yield Claim("Table 4", claim, share <= 0.6, f"{stated:.0%}", f"{share:.0%}")
    yield from _the_day(full)


def _the_day(full: bool) -> Iterator[Claim]:
    day = "synthetic-540-orders" if full else generate("charge-scheme", size=110)

    def stocks(policies: str, notice: float, lookahead_min: float) -> list[float]:
        seeds = range(3 if full and notice < 1 else 1)
        tables = [
            simulate(day, policies, notice=notice, lookahead_min=lookahead_min, seed=s).table
            for s in seeds
        ]
        return list(sum(table["lowest_stock"].to_numpy() for table in tables) / len(seeds))  # type: ignore[arg-type]

    fast, *others = stocks("all-fast,random,all-slow", 1, 0)
    cases = ((1, 240), (1, 120), (0.9, 120), (0.8, 120))
    vpde, exact = zip(*(stocks("vpde,exact", *case) for case in cases), strict=True)
    lost, lost_exact = ([fast - stock for stock in each] for each in (vpde, exact))
    for i, (_, minutes) in enumerate(cases[:2]):
        claim = (
            f"With full notice of {minutes} minutes, the optimiser loses no stock against all-fast"
        )
        yield Claim("The day", claim, lost[i] <= 0, "0", f"{lost[i]:.0f}", f"{lost_exact[i]:.0f}")
    claim = "The loss grows as notice falls from 100% to 90% and 80%"
    shown = listed(lost[1:]), listed(lost_exact[1:])
    yield Claim("The day", claim, rises(lost[1:]), "0; 15; 45", *shown)
    claim = "Its worst stock is above that of random and all-slow"
    shown = listed([min(vpde), *others]), listed([min(exact), *others])
    yield Claim("The day", claim, min(vpde) > max(others), "yes", *shown)
