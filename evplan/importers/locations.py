"""Which columns of an export hold its coordinates, and in what unit.

The headers are read as follows:

- `lon` and `lat`, `lng`, `pickup_longitude` and the like: degrees. These are preferred if the file
  also has coordinates on a plane.
- `x_km` and `y_km`, `X (m)`, `Easting [ft]`: coordinates on a plane, in that unit. If values that
  are headed km look like metres or degrees, they are refused until `--unit` says which they are.
- `easting` and `northing`: metres, with a warning, if they are as large as a national grid's
  coordinates.
- `x` and `y`: degrees, with a warning, if they form a small cluster on the globe, far from 0, 0.
  Otherwise you must give `--unit`.
- None of these, but a column of well-known text (WKT), such as `POINT (13.3 52.5)`: longitude and
  then latitude, unless the numbers or an `SRID=` show a plane, whose `--unit` you must give.
  `--geometry` chooses among several such columns.
- Any others, or several pairs: you must name them, with `--lon` and `--lat` or with `--x` and
  `--y`.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from evplan.core import Floats, InputError, read_text
from evplan.importers.records import Records
from evplan.tables.coordinates import is_on_globe, likely_unit
from evplan.tables.header import fits, plain
from evplan.tables.schema import Layout
from evplan.tables.sheet import Sheet
from evplan.tables.units import factor

IN_DEGREES = "degrees"

_LON = {"lon", "long", "lng", "longitude", "längengrad", "经度"}
_LAT = {"lat", "latitude", "breitengrad", "纬度"}
_EAST = {"x", "xcoord", "east", "easting", "eastings", "rechtswert", "ostwert"}
_NORTH = {"y", "ycoord", "north", "northing", "northings", "hochwert", "nordwert"}
_SURVEYED = re.compile("easting|wert|utm")  # such grids are in metres, but for some in the US
_UNITS = {
    word: unit
    for unit, words in {
        "km": "km kilometres kilometers",
        "m": "m metre metres meter meters",
        "ft": "ft feet",
        "mi": "mi miles",
        IN_DEGREES: "deg degree degrees",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class Axes:
    """Two columns of coordinates, and the unit that their headers state, if any."""

    x: str
    y: str
    unit: str | None


def open_columns(
    layout: Layout, names: Iterable[str | None], chosen: Callable[[list[str]], Iterable[str]]
) -> Records:
    """Read the columns that start with `names`, and those that are `chosen` from the header."""
    if layout.file.suffix.lower() == ".tntp":
        return Records(tntp_sheet(layout, read_text(layout.file)))
    sought = [name for name in names if name]
    file = Records.open(layout, *sought)
    more = list(chosen(file.sheet.header))
    if all(any(fits(name, header) for name in sought) for header in more):
        return file
    return Records.open(layout, *sought, *more)


def tntp_sheet(layout: Layout, text: str, header: list[str] | None = None) -> Sheet:
    """The rows of a TNTP file, whose first is the header unless one is given."""
    lines = enumerate((line.replace(";", " ").split() for line in text.splitlines()), start=1)
    rows = {number: cells for number, cells in lines if cells and cells[0][0] not in "<~"}
    header = header or (rows.pop(min(rows)) if rows else [])
    columns = [
        [cells[at] if at < len(cells) else None for cells in rows.values()]
        for at in range(len(header))
    ]
    return Sheet(str(layout.file), layout, header, columns, list(rows))


def axes_in(header: list[str]) -> list[Axes]:
    """The pairs of columns that are named like coordinates: in degrees, then on a plane."""
    degrees = [Axes(x, y, IN_DEGREES) for x, y in _pairs(header, _LON, _LAT)]
    return degrees + [Axes(x, y, stated_unit(x)) for x, y in _pairs(header, _EAST, _NORTH)]


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", header).casefold())


def _pairs(header: list[str], east: set[str], north: set[str]) -> list[tuple[str, str]]:
    """Headers that differ only in their axis, such as pickup_lon and pickup_lat."""
    words = {name: set(_words(name)) for name in header}
    xs, ys = (
        [(name, words[name] - axis) for name in words if words[name] & axis]
        for axis in (east, north)
    )
    pairs = [(x, y, rest) for x, rest in xs for y, other in ys if rest == other]
    if not pairs and east is _LON and len(xs) == len(ys) == 1:
        return [(xs[0][0], ys[0][0])]
    bare = [(x, y) for x, y, rest in pairs if rest <= _UNITS.keys()]
    return sorted(bare, key=lambda xy: not stated_unit(xy[0]))[:1] or [(x, y) for x, y, _ in pairs]


def stated_unit(header: str) -> str | None:
    """The unit in a header such as `x_km` or `Easting (metres)`."""
    return next((_UNITS[word] for word in reversed(_words(header)) if word in _UNITS), None)


def named_unit(unit: str | None, option: str) -> str | None:
    """An option's value as degrees, a unit of length or a factor."""
    if unit is None or plain(unit) in _UNITS:
        return unit and _UNITS[plain(unit)]
    try:
        if factor("km", unit, option) > 0:
            return unit
    except InputError:
        pass
    raise InputError(f"{option}: '{unit}' is not known. Give degrees, km, m, mi, ft or a factor.")


def coordinates(file: Records, axes: Axes) -> Floats:
    """The two columns as [row, 2], with NaN for what is not a number."""
    return np.column_stack(file.numbers((axes.x, "its header"), (axes.y, "its header")))


def evident_unit(file: Records, axes: Axes, points: Floats, option: str) -> str:
    """The unit of columns that state none, where the values leave little doubt."""
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    place = f"{file.sheet.source}, columns '{axes.x}' and '{axes.y}'"
    unit = None
    if len(points) and is_on_globe(points).all():
        if "osmid" in map(plain, file.sheet.header):
            return IN_DEGREES
        unit = IN_DEGREES if likely_unit(points) == "degrees" else None
    elif len(points) and _SURVEYED.search(plain(axes.x)) and np.median(abs(points)) > 20_000:
        unit = "m"
    if unit is None:
        raise InputError(
            f"{place}: their unit is not stated. Set {option} to degrees, km, m, mi or ft."
        )
    file.warnings.append(f"{place}: state no unit, and were read in {unit}. If not, set {option}.")
    return unit


def as_km(points: Floats, unit: str) -> Floats:
    """Coordinates on a plane, from their own unit."""
    return points * factor("km", unit, "the unit")


def spoken(lon: float, lat: float) -> str:
    """A place as an atlas gives it, so that swapped columns show."""
    return f"{abs(lat):.4f} {'NS'[int(lat < 0)]}, {abs(lon):.4f} {'EW'[int(lon < 0)]}"


def span(values: Floats, unit: str = "") -> str:
    """The range of some values, for a summary."""
    return f"{figure(values.min())} to {figure(values.max())} {unit}".rstrip()


def figure(value: float) -> str:
    """A number with few digits, and no exponent."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{float(f'{value:.4g}'):g}"
