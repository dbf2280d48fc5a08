import numpy as np
import pytest

import evplan
from evplan.models.joint_siting import City, bands
from evplan.models.joint_siting.arrays import mmsk
from tests.oracles.joint_siting import queue


@pytest.mark.parametrize(("piles", "places"), [(1, 0), (1, 5), (8, 4), (45, 15)])
@pytest.mark.parametrize("utilisation", [0, 0.3, 1, 4])
def test_the_recursion_matches_the_textbook(piles, places, utilisation):
    rate = utilisation * piles / 0.5
    found = np.ravel(mmsk(np.array([rate], dtype=float), 0.5, piles, places))
    assert found == pytest.approx(queue(rate, 0.5, piles, piles + places), rel=1e-10)


def test_a_long_queue_is_mm1_and_a_large_one_does_not_overflow():
    wait, lost = mmsk(np.array([0.5, 1e4]), 1.0, [1, 1000], [500, 100])
    assert wait[0] == pytest.approx(0.5 / (1 - 0.5))
    assert lost == pytest.approx([0, 0.9])


@pytest.mark.parametrize("open_hours", [16, 6, 1])
@pytest.mark.parametrize("level", range(4))
def test_lines_stay_under_the_cost_at_fractional_loads(open_hours, level):
    city = City(evplan.load("zhang-2022-table-3", open_hours=open_hours))
    pieces, rng = bands(city, level), np.random.default_rng(level)
    assert [band.low for band in pieces] == [0, *(band.high for band in pieces[:-1])]
    assert len(pieces) == 1 or open_hours < 16  # only overloaded levels need several
    for band in pieces:
        loads = rng.uniform(band.low, band.high, 300)
        wait, lost = city.queue(np.full(300, level), loads)
        cost = loads * 100 * (80 * wait + 100 * lost)
        for slope, intercept in [*band.first_lines, *map(band.line_at, loads[:100])]:
            assert (slope * loads + intercept <= cost + 1e-6).all()
