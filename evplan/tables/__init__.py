"""Tables as people save them: CSV and xlsx in any locale, and JSON, checked against a schema.
It knows no problem's columns.

`formats.py` opens a file, through `delimited.py`, `xlsx.py` or `feeds.py` (JSON), as a `sheet.py`.
`header.py` finds the header, and `reader.py` checks the rows against a `schema.py`. Cells are read
by `numbers.py`, `units.py`, `coordinates.py` and `spellings.py` (one date or time). Columns of
times have `time_parsing.py`, `time_zones.py` and `time_labels.py`. `display.py` is for notebooks.
"""

from evplan.tables.delimited import read_csv, to_csv
from evplan.tables.display import notebook_html
from evplan.tables.formats import from_file
from evplan.tables.reader import open_table, read_table
from evplan.tables.schema import Fault, Layout, Table
from evplan.tables.sheet import Sheet, from_frame

__all__ = [
    "Fault", "Layout", "Sheet", "Table", "from_file", "from_frame", "notebook_html", "open_table",
    "read_csv", "read_table", "to_csv",
]  # fmt: skip
