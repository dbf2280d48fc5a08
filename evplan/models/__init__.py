"""What a problem provides (`parts.py`), and the five problems, each in a folder of the same files.
What they share is in `toolkit/`.
"""

import lazy_loader

# The names are listed in `__init__.pyi`, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
