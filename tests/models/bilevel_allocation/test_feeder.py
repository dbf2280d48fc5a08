import numpy as np
import pandas as pd
import pytest

import evplan
from evplan.models.bilevel_allocation.feeder import Feeder, Grid

IEEE = evplan.load("ieee-33-bus")


def test_the_33_bus_feeder_has_its_published_losses_in_any_order_and_direction():
    flipped = IEEE.branches.rename(columns={"from_bus": "to_bus", "to_bus": "from_bus"})
    for branches in (IEEE.branches, flipped.sample(frac=1, random_state=0)):
        feeder = Feeder(evplan.load(IEEE, branches=branches))
        flow = feeder.solve(feeder.base_kva)
        assert flow.losses_kw.max() == pytest.approx(202.68, abs=0.005)
        assert flow.voltage_pu.min() == pytest.approx(0.9131, abs=5e-5)


@pytest.mark.parametrize("size", [10, 30])  # the second is past the size for dense matrices
def test_every_hour_agrees_with_power_grid_model(size):
    pgm = pytest.importorskip("power_grid_model")
    data = evplan.generate("bilevel-allocation", size=size)
    grid, sets = Grid(data), np.random.default_rng(0).integers(0, 4, size)
    ours, buses = grid.flow(sets[None] * 1.0), grid.feeder.buses
    ids = iter(range(len(buses), 10_000))

    def table(kind, count, **columns):
        array = pgm.initialize_array("input", kind, count)
        for name, values in {"id": [next(ids) for _ in range(count)], **columns}.items():
            array[name] = values
        return array

    lines, n = data.branches, len(buses)
    ends = {f"{end}_node": lines[f"{end}_bus"].map(buses) for end in ("from", "to")}
    cable = {"r1": lines["r_ohm"], "x1": lines["x_ohm"], "c1": 0, "tan1": 0}
    fed = [buses[bus] for bus in data.substations]
    kw = (
        data.sites.assign(kw=sets * 450 / 0.9)
        .groupby("bus")["kw"]
        .sum()
        .reindex(buses, fill_value=0)
    )
    for t, hour in enumerate(data.hours.itertuples()):
        p = data.buses["load_kw"] * hour.load_share + kw.to_numpy() * hour.charging_share
        q = (
            data.buses["load_kvar"] * hour.load_share
            + kw.to_numpy() * hour.charging_share * 0.19**0.5 / 0.9
        )
        ids = iter(range(n, 10_000))
        theirs = pgm.PowerGridModel(
            {
                "node": table("node", n, id=range(n), u_rated=1e4),
                "line": table("line", len(lines), **ends, from_status=1, to_status=1, **cable),
                "source": table("source", len(fed), node=fed, status=1, u_ref=1.03, sk=1e30),
                "sym_load": table(
                    "sym_load",
                    n,
                    node=range(n),
                    status=1,
                    type=0,
                    p_specified=1e3 * p,
                    q_specified=1e3 * q,
                ),
            }
        ).calculate_power_flow(error_tolerance=1e-12)
        assert ours.voltage_pu[:, t, 0] == pytest.approx(theirs["node"]["u_pu"], abs=1e-8)
        assert ours.branch_kw[:, t, 0] == pytest.approx(theirs["line"]["p_from"] / 1e3, abs=1e-4)


@pytest.mark.slow
def test_linear_limits_and_tangents_never_cut_off_a_plan_that_holds():
    data = evplan.load(IEEE, branches=IEEE.branches.assign(max_kw=[4900, *[None] * 31]))
    grid, plans = Grid(data), np.random.default_rng(0).integers(0, 3, (400, 7)) * 1.0
    over = grid.excesses(plans, grid.flow(plans))
    holds = ~(over["min_voltage"].any(axis=(0, 1)) | over["branch_capacity"].any(axis=(0, 1)))
    assert 20 < holds.sum() < 380
    limits = [*grid.linear_voltage_limits().values(), *grid.linear_branch_limits().values()]
    for plan in plans[~holds][:30]:
        tangents = list(grid.tangents(plan))
        assert any(per_set @ plan > room for per_set, room in tangents)
        limits += tangents
    assert all((plans[holds] @ per_set <= room).all() for per_set, room in limits)


def test_a_flow_that_does_not_converge_is_a_broken_limit():
    score = evplan.check(evplan.load(IEEE, set_kw=5000, min_pu=0), {"sets": {"D": 4}})
    assert "power_flow" in {each.constraint for each in score.violations}
    assert "lowest_voltage_pu" not in score.measures


TIE = pd.DataFrame({"from_bus": ["18"], "to_bus": "33", "r_ohm": 0.5, "x_ohm": 0.5})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"branches": pd.concat([IEEE.branches, TIE])},
            r"branch from bus \d+ to bus \d+ closes a loop",
        ),
        ({"substations": "1,18"}, "joins two substations"),
        ({"branches": IEEE.branches[:-1]}, "no branch joins bus 33"),
        ({"branches": IEEE.branches.replace({"to_bus": {"33": "34"}})}, "'34' is not in the buses"),
        ({"sites": IEEE.sites.assign(bus="99")}, "column 'bus': '99' is not in the buses"),
        ({"substations": ["0"]}, "bus '0' is not in the buses"),
        ({"min_pu": 0.95}, "bus 18 is at 0.9131 pu in hour 19 before any station"),
        ({"branches": IEEE.branches.assign(max_kw=3800)}, "branch 1 to 2 carries 3,917.7 kW"),
        ({"buses": IEEE.buses.assign(max_kw=200)}, "bus 24 has 294.0 kW connected"),
        ({"base_kv": 4}, "does not converge before any station is built; bus 18"),
    ],
)
def test_a_faulty_feeder_is_named(keys, message):
    with pytest.raises(evplan.InputError, match=message):
        evplan.load(IEEE, **keys)
