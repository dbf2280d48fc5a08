"""The `evplan` command: thin layers over the Python API.
Commands write `report.number`, not `from evplan.report import number`, so help loads no pandas.
"""

from evplan.cli.app import main

__all__ = ["main"]
