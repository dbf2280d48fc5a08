"""The errors that users are meant to see."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MOST_FAULTS = 8
_MOST_CHOICES = 12


class InputError(ValueError):
    """Bad input. The message says where the mistake is and how to correct it."""


class NoSolver(InputError):
    """The model has a term that no solver can read."""


class UnboundedModel(InputError):
    """The model's objective improves without end."""


class SolverError(RuntimeError):
    """The solver failed, as when it runs out of memory. This says nothing about the instance."""


def refuse(faults: Sequence[str]) -> None:
    """Raise one InputError for all the faults, if there are any, so that one pass fixes them."""
    if faults:
        rest = len(faults) - _MOST_FAULTS
        more = [f"... and {rest} more."] if rest > 0 else []
        raise InputError("\n".join([*faults[:_MOST_FAULTS], *more]))


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=cutoff)), None)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists some."""
    names = list(choices)
    if not names:
        return "There are none to choose from."
    if match := nearest(word, names):
        return f"Did you mean '{match}'?"
    more = ", ..." if len(names) > _MOST_CHOICES else "."
    return f"Choose from: {', '.join(names[:_MOST_CHOICES])}{more}"
