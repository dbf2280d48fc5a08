"""What a map shows, in the figure and in the data for the page. test_browser.py opens the page."""

import json
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import evplan
from evplan.models import SiteMap, Stations


def city_in_degrees(**keys):
    zones = evplan.load("synthetic-15-zones").zones
    lon, lat = 8 + zones["x_km"] / 71, 50 + zones["y_km"] / 111
    zones = zones.drop(columns=["x_km", "y_km"]).assign(lon=lon, lat=lat)
    ends = {"from_lon": lon, "from_lat": lat, "to_lon": np.roll(lon, 1), "to_lat": np.roll(lat, 1)}
    roads = pd.DataFrame(ends).assign(road=range(len(zones)))
    return evplan.load("synthetic-15-zones", **{"zones": zones, "roads": roads} | keys)


def map_in(result, folder):
    result.save(folder)
    page = (folder / "report.html").read_text("utf-8")
    return json.loads(re.search(r'<script type="application/json">(.*?)</script>', page)[1])


def drawn(points, in_degrees=False):
    names = [f"site {n} (L4)" for n in range(len(points))]
    stations = Stations("stations", "red", points, names, pd.DataFrame({"site": names}))
    city, figure = SiteMap(in_degrees, points, pd.Series(1.0, names), [stations]), Figure((7, 7))
    city.draw(axes := figure.subplots())
    FigureCanvasAgg(figure).draw()
    return axes


def test_labels_in_a_dense_centre_do_not_collide():
    rng = np.random.default_rng(0)
    axes = drawn(np.vstack([rng.normal(0, 1, (12, 2)), rng.uniform(-15, 15, (12, 2))]))
    boxes = [Text.get_window_extent(each) for each in axes.texts if each.get_visible()]
    assert len(boxes) >= 22
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_one_far_place_does_not_shrink_the_city():
    axes = drawn(np.vstack([np.random.default_rng(0).uniform(0, 10, (20, 2)), [[90, 90]]]))
    assert axes.get_xlim()[1] < 12
    assert "1 far place not shown" in axes.get_xlabel()


def test_a_city_across_180_degrees_stays_whole():
    axes = drawn(np.array([[179.9, -17], [-179.9, -17.1], [179.95, -17.2]]), in_degrees=True)
    assert (np.ptp(axes.get_xlim()) < 0.5, axes.get_xlabel()) == (True, "longitude")


def test_the_page_and_the_tables_have_the_places_and_the_roads(tmp_path):
    result = evplan.solve(city := city_in_degrees(), "iga", evaluations=200, bound_share=0)
    data, stations = map_in(result, tmp_path), pd.read_csv(tmp_path / "plan-stations.csv")
    given = city.zones.set_index("zone").loc[stations["site"].astype(str), ["lat", "lon"]]
    assert stations[["lat", "lon"]].to_numpy() == pytest.approx(given.to_numpy())
    shown = sorted(at for each in data["stations"] for at in each["at"])
    assert shown == sorted(given.round(5).to_numpy().tolist())
    assert [(each["name"], len(each["lines"])) for each in data["networks"]] == [("roads", 15)]


def test_roads_that_cannot_be_drawn_are_refused():
    with pytest.raises(evplan.InputError, match="every road needs from_x_km"):
        evplan.load("synthetic-15-zones", roads=city_in_degrees().roads)


def test_the_feeder_is_drawn_where_its_buses_have_places(tmp_path):
    buses = evplan.load("ieee-33-bus").buses.assign(x_km=np.arange(33) / 3, y_km=1.0)
    result = evplan.solve(evplan.load("ieee-33-bus", buses=buses), "ga", evaluations=1500)
    (feeder,) = map_in(result, tmp_path)["networks"]
    assert len(feeder["lines"]) == 32 + result.measures["stations"]


def test_each_phase_has_its_own_new_stations(tmp_path):
    result = evplan.solve("synthetic-7x7", "ga", phases=3, evaluations=1500, bound_share=0)
    added = result.tables["built"].groupby("phase", sort=False).size()
    assert {x["name"]: len(x["at"]) for x in map_in(result, tmp_path)["stations"]} == dict(added)


def test_a_large_raster_is_merged_and_keeps_its_hot_spot(tmp_path, monkeypatch):
    monkeypatch.setattr("evplan.report.maps._MOST_CELLS", 20)
    result = evplan.solve("synthetic-7x7", "memetic", evaluations=100, bound_share=0)
    demand, cells = map_in(result, tmp_path)["demand"], result.instance.cells
    block = cells.groupby([cells["col"] // 2, cells["row"] // 2])["traffic"].sum()
    assert sorted(demand["weights"]) == pytest.approx(sorted(block / block.max()), abs=1e-4)
