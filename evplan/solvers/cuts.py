"""Adding a problem's cuts to a model that has been solved."""

from typing import Any

from evplan.models import Proof


def add_cuts(m: Any, proof: Proof, known: set[str]) -> bool:
    """Add the cuts for the loaded solution to `m.cut`, and say whether any was new.

    A row that comes twice was already kept, within the solver's tolerance.
    """
    before = len(known)
    for row in list(proof.cuts(m)):
        if (text := str(row)) not in known:
            known.add(text)
            m.cut.add(row)
    return len(known) > before
