"""Scenarios or phases, made into one problem from a problem for each copy of the instance.

`model.py` joins the copies by rows, and `parts.py`, `search.py` and `view.py` give the other four
parts. `apart.py` solves the copies one at a time, for bounds, plans and a baseline.
"""

__all__: list[str] = []
