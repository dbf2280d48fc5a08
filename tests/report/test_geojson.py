import json

import pandas as pd
import pytest

import evplan
from evplan.report.geojson import geojson


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (179, -177, [[[179, 0], [180, 1]], [[-180, 1], [-177, 4]]]),
        (-177, 179, [[[-177, 0], [-180, 3]], [[180, 3], [179, 4]]]),
        (180, -179, [[-180, 0], [-179, 4]]),
        (179, -180, [[179, 0], [180, 4]]),
        (180, -180, [[-180, 0], [-180, 4]]),
        (-1, 1, [[-1, 0], [1, 4]]),
    ],
)
def test_a_line_takes_the_short_way_round(start, end, expected):
    zones = pd.DataFrame({"zone": ["a", "b"], "lon": [start, end], "lat": [0, 4]})
    zones = zones.assign(charge_vehicles=40, swap_vehicles=10)
    links = {"links": pd.DataFrame({"zone": ["a"], "site": ["b"]})}
    (line,) = json.loads(geojson(evplan.load("synthetic-15-zones", zones=zones), links))["features"]
    assert line["geometry"]["coordinates"] == expected
