"""A model as LP or MPS text, with names that a person can read, or as .nl text."""

import io
import re
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from textwrap import wrap
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from evplan.algebra.components import index_parts, named_blocks
from evplan.algebra.expressions import with_deep_stack
from evplan.algebra.standard_form import NotLinear, standard_form
from evplan.core import InputError

_AS_WRITTEN = {"linear_presolve": False, "scale_model": False}
_LONGEST_NAME = 240  # readers take 255 characters, and Pyomo adds a few to a row's name
_MISREAD = re.compile(  # as a number, or as a keyword of either format
    r"[\d.]|e\d|inf|nan|(min|max)(imi[sz]e|imum)?$|(st|s\.t\.|subject|such|bounds?|free|end|sos"
    r"|bin|binary|binaries|gen|generals?|integers?|semis?|rhs|ranges|marker|name|rows|columns"
    r"|objsense|endata|qsection|qc?matrix|quadobj|csection|one_var_constant)$",
    re.IGNORECASE,
)


class _Names:
    """`use(7,ultra_fast)`. Ids that differ only in characters that LP forbids get a number."""

    def __init__(self) -> None:
        self._times: dict[str, int] = {}

    def __call__(self, item: Any) -> str:
        name = _allowed(".".join([*named_blocks(item), item.parent_component().local_name]))
        if _MISREAD.match(name):
            name = f"_{name}"
        if (index := item.index()) is not None:
            name += f"({','.join(map(_allowed, index_parts(index)))})"
        name = name[:_LONGEST_NAME]
        self._times[name] = times = self._times.get(name, 0) + 1
        return name if times == 1 else f"{name}#{times}"


def _allowed(text: object) -> str:
    return re.sub(r"[^A-Za-z0-9_.]", _replacement, str(text))


def _replacement(match: re.Match[str]) -> str:
    return "_" if match[0].isascii() else f"u{ord(match[0]):04x}"


def made_linear(model: Any, path: Path) -> bool:
    """Put a model's linear reformulation in the place of its nonlinear rows. True if it had any."""
    with suppress(NotLinear):
        standard_form(model)
        return False
    from evplan.algebra.relaxation import Relaxation  # with scipy, which a linear model is spared

    if Relaxation(model, for_scip=False).general:
        raise InputError(f"{path}: this model is neither linear nor convex. Write an .nl file.")
    return True


def _nl_text(model: Any, comment: str | None) -> str:
    if any(True for _ in model.component_objects(pyo.ExternalFunction)):
        raise InputError("An .nl file cannot hold the model's Python function.")
    with_deep_stack(partial(NLWriter().write, model, text := io.StringIO(), **_AS_WRITTEN))
    first, _, rest = text.getvalue().partition("\n")
    return f"{first}. {comment}\n{rest}" if comment else text.getvalue()


def model_text(model: Any, suffix: str, comment: str | None = None) -> str:
    """A Pyomo model as the text of an `.lp`, an `.mps` or an `.nl` file."""
    if suffix == ".nl":
        return _nl_text(model, comment)
    # Pyomo writes the name as it is, in the system's encoding. Every other name is in ASCII.
    name, model.name = model.name, _allowed(model.name)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "model" + suffix)
            model.write(str(path), io_options={"labeler": _Names()}, int_marker=suffix == ".mps")
            text = path.read_text("utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write the model in the folder for temporary files ({error.strerror}). "
            "Make room there, or set TMPDIR to another folder."
        ) from None
    finally:
        model.name = name
    if suffix == ".mps":  # minimising is the default, and GLPK refuses the section that says so
        text = re.sub(r"^OBJSENSE\s+MIN\s*?\n", "", text, count=1, flags=re.MULTILINE)
    mark = "* " if suffix == ".mps" else "\\ "
    return "".join(f"{mark}{line}\n" for line in wrap(comment or "", 78)) + text
