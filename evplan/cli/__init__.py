"""The `evplan` command: thin layers over the Python API.
Commands write `evplan.report.number`, which is imported on first use, so help loads no pandas.
"""

from evplan.cli.app import main

__all__ = ["main"]
