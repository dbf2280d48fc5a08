"""Tables as people save them: CSV and xlsx in any locale, and JSON, checked against a schema.
`importers` turns logs, time series, points and roads into such tables.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.tables.delimited import read_csv, to_csv
    from evplan.tables.display import notebook_html
    from evplan.tables.formats import from_file
    from evplan.tables.reader import open_table, read_table
    from evplan.tables.schema import Fault, Layout, Table
    from evplan.tables.sheet import Sheet, from_frame
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Fault", "Layout", "Sheet", "Table", "from_file", "from_frame", "notebook_html", "open_table",
    "read_csv", "read_table", "to_csv",
]  # fmt: skip
