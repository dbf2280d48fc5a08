"""Parameters that a method accepts but that cannot act, and the note that says so."""

from evplan.heuristics.search import Search, SearchParameters

_OPENING = "This parameter has no effect"


def note_if_given(search: Search, parameters: SearchParameters, name: str, why: str) -> None:
    """Say in the result that a parameter does nothing in this run, if the user has set it."""
    if name in parameters.model_fields_set:
        search._run.note(f"{_OPENING}: {name}. {why}")


def is_about_idle_parameter(note: str) -> bool:
    """Whether `note_if_given` wrote this note."""
    return note.startswith(_OPENING)
