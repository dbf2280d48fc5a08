"""A user's model file, made into a problem: rules on a built-in problem, an edited formulation,
or a new problem, with a default for each part that it leaves out.

`edits` decides what a file means from the objects that it builds. Only `lint.py` reads its text,
for a comparison that is thrown away, and its compiled code, for a function that nothing calls.
`assembly.py` chooses among three cases: `rules` alone (`with_rules.py`, `rule_compiler.py` and
`own_variables.py`), a `build` (`formulation.py`, `model_scorer.py` and `search/`), and a model that
is an instance by itself (`any_model.py`), which becomes a `build`. `checks.py` refuses what would
be ignored, and `logic.py` turns disjunctions into rows.

- `instances/reads.py` gives the file a copy of the instance that records which keys are read.
- `rules_model.py` notices what `rules` sets, and `algebra/expressions.py` finds what no row uses.
- `algebra/components.py` marks each component that evplan adds, to tell it from the modeller's.
- `with_rules.py` states what a rule does to every member of a part. A test fails if one is missing.
- `views.py` decides whether the built-in tables still describe an edited copy.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
