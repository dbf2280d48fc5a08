"""Pyomo models as numbers: the one reader of rows, a model's matrices, and a warm LP.
It knows no problem, and no solver but the HiGHS behind that LP.
"""

__all__: list[str] = []
