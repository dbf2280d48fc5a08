"""What a problem provides (`parts.py`), and the five problems, each in a folder of the same files.
What they share is in `toolkit/`.

Every problem's folder has these files:

- `__init__.py`: `PARTS`, `generate`, and the names that the formulation imports.
- `instance.py`: the schema. Its docstrings become the hints in error messages, and the comments
  that `evplan init` writes.
- `formulation.py`: `build(data)` and, for a relaxation, `cuts(m, data)`. An optional
  `approximations(data)` yields models that only suggest plans.
- `model.py`, `scorer.py`, `view.py`: those three parts.
- `arrays.py`: the instance as numpy arrays, which the other parts share.
- `search.py`, `kernels.py`: the `SearchSpace` with its encodings, and the loops that numba
  compiles.
- `proof.py`: the `Proof`, with its cheap bounds and its reasons why an instance is impossible.
- `generator.py`: the generator of synthetic instances.

A job that has outgrown those has a file of its own: `cuts.py` for the formulation's cuts,
day-ahead's `supply.py` (the batteries and the meter) and `bands.py` (its bound for any prices),
bilevel-allocation's `feeder.py` (the power flow), and swap-siting's bounds in `blocks.py` (the
paper's demand) and `regions.py` (market share).
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
