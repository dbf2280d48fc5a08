"""Places that are given as well-known text."""

from pathlib import Path

import pytest

SQUARE = "(13 52, 13.4 52, 13.4 52.2, 13 52.2, 13 52)"
FINE = ", ".join(f"{13 + n / 50_000:.6f} 52" for n in range(20_000))


def layer(*shapes, header="the_geom"):
    return "\n".join([f"zone,{header}", *(f'z{n},"{each}"' for n, each in enumerate(shapes))])


@pytest.mark.parametrize(
    "shape",
    [
        "POINT (13.2 52.1)",
        "SRID=4326;Point Z (13.2 52.1 30)",
        "MULTIPOINT ((13.2 52.1))",
        f"POLYGON ({SQUARE})",
        f"MULTIPOLYGON (({SQUARE}))",
        "POLYGON ((13 52, 13.4 52.2, 13.4 52, 13 52.2, 13 52))",
        pytest.param(f"POLYGON (({FINE}, 13.4 52, 13.4 52.2, 13 52.2, 13 52))", id="long"),
    ],
)
def test_a_shape_is_taken_at_its_centre(imported, shape):
    done = imported("zones", layer(shape, shape, "POINT EMPTY", ""), "--zones 1")
    assert list(done.table.loc[0, ["lon", "lat"]]) == pytest.approx([13.2, 52.1])
    assert done.answer["dropped"] == {"no coordinates": 2}


def test_shapes_on_a_plane_need_their_unit(imported):
    text = layer("POINT (390000 5820000)", "POINT (392000 5820000)")
    assert "--unit" in imported("zones", text, "--zones 1").error
    assert imported("zones", text, "--zones 1 --unit m").table["x_km"][0] == 391


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ("LINESTRING (13 52, 14 52)", "is a LineString"),
        ("POLYGON ((13 52, 14", "not a whole point or polygon"),
        ("POINT (13 inf)", "not a whole point or polygon"),
        ("POLYGON ((13 52, 14 52, 15 52, 13 52))", "no area"),
    ],
)
def test_a_shape_that_is_no_place_is_refused(imported, shape, cause):
    text = layer("POINT (13 52)", shape, "POINT (10 53)")
    error = imported("zones", text, "--zones 1").error
    assert "in.csv, row 3, column 'the_geom'" in error
    assert cause in error
    assert imported("zones", text, "--zones 1 --where lon=12..").table["lon"][0] == 13


def test_one_of_two_columns_of_shapes_is_chosen(imported):
    text = "home,work\nPOINT (13 52),POINT (10 53)\nPOINT (13 52),POINT (10 53)"
    assert "--geometry" in imported("zones", text, "--zones 1").error
    assert imported("zones", text, "--zones 1 --geometry work").table["lon"][0] == 10


def test_roads_read_the_shapes_of_nodes_and_zones(imported):
    Path("nodes.csv").write_text("node,geometry\n1,POINT (13 52)\n2,POINT (13.01 52)")
    Path("zones.csv").write_text(layer("POINT (13 52.001)", "POINT (13.01 52.001)"))
    done = imported("roads", "from,to,length (km)\n1,2,0.8", "--nodes nodes.csv --zones zones.csv")
    assert done.table["km"].max() == 0.8
