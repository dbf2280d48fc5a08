"""The instance as arrays, which the scorer, the search and the proof share."""

__all__: list[str] = []
