"""A user's model file, made into a problem: rules on a built-in problem, an edited formulation,
or a new problem, with a default for each part that it leaves out.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
