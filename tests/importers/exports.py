"""Small made-up exports for the tests of the importers."""

import pandas as pd

DAY_OF = [0] * 6 + [1, 3, 5, 7, 9, 10, 11, 10, 8, 6, 4, 2] + [0] * 6
"""A day of PV by the hour, in kW."""


def hours(first, count=24, minutes=60):
    return list(pd.date_range(first, periods=count, freq=f"{minutes}min"))


def rows(header, lines):
    return "\n".join([header, *(",".join(map(str, line)) for line in lines)])
