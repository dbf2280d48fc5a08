"""The instance as arrays, which the formulation, the scorer, the search and the proof share.
`timeline` has when batteries are on charge, and `station` what that does to stock and power.
"""

__all__: list[str] = []
