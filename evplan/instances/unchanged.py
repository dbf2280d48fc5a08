"""A solve validates its instance again, in case a table was edited. For a million rows that takes
ten seconds, so a large instance carries a hash of what was validated.
"""

import hashlib

import pandas as pd

from evplan.instances.instance import Instance

_MANY_ROWS = 20_000


def digest_of(instance: Instance) -> str | None:
    """A quick hash of the values. None if there are so few that validating them is quick too."""
    given = instance._given()
    if sum(len(each) for each in given.values() if isinstance(each, pd.DataFrame)) < _MANY_ROWS:
        return None
    digest = hashlib.sha256()
    for key, value in given.items():
        if isinstance(value, pd.DataFrame):
            digest.update(repr((key, list(value.dtypes.items()))).encode())
            try:
                digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
            except (TypeError, ValueError):  # a cell holds something odd, which validation names
                return None
        else:
            digest.update(repr((key, value)).encode())
    return digest.hexdigest()


def copy_if_unchanged(instance: object) -> Instance | None:
    """A copy with tables of its own, if this is a large instance that is as it was validated."""
    if not isinstance(instance, Instance) or instance._digest is None:
        return None
    if instance._digest != digest_of(instance):
        return None
    tables = {key: value.copy() for key, value in instance if isinstance(value, pd.DataFrame)}
    return instance.model_copy(update=tables)
