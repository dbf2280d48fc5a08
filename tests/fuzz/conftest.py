import tempfile

from hypothesis.configuration import set_hypothesis_home_dir

_HOME = tempfile.TemporaryDirectory(prefix="hypothesis-")  # keeps its caches out of the checkout
set_hypothesis_home_dir(_HOME.name)
