"""The centres of shapes, in an instance's tables."""

import evplan
from evplan.tables.coordinates import centre_of_polygons

SQUARE = "(13 52, 13.4 52, 13.4 52.2, 13 52.2, 13 52)"


def test_a_shape_that_is_cut_at_180_degrees_is_joined():
    halves = [[[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1]]] for x in (179, -180, -179)]
    assert centre_of_polygons(halves) == [-179.5, 0.5]


def test_an_instance_reads_shapes(tmp_path):
    lines = ["zone;charge_vehicles;swap_vehicles;WKT", f"a;1;1;POLYGON ({SQUARE})"]
    (file := tmp_path / "zones.csv").write_text("\n".join([*lines, "b;1;1;POINT (13.3 52.1)"]))
    zones = evplan.load("synthetic-15-zones", zones=file).zones
    assert zones[["lon", "lat"]].to_numpy().tolist() == [[13.2, 52.1], [13.3, 52.1]]
