"""The instance as arrays, which the scorer, the search and the proof share.
`day.py` has the cost, `supply.py` the batteries, `swaps.py` the demand and `steps.py` the lattice.
`meter.py` has the grid connection, and `replay.py` what happens to a plan on a real day.
`moments.py` estimates the cost quickly, and `program.py` hands a small LP to HiGHS.
"""

__all__: list[str] = []
