"""The instance as arrays, which the scorer, the search and the proof share:
the city (`city.py`), plans (`layout.py`) and the M/M/s/K queue (`queue.py`).
"""

__all__: list[str] = []
