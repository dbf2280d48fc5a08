"""A HiGHS that is silent, takes one thread, and does not ignore a refusal."""

from typing import Any

import highspy


def new_highs(**options: Any) -> Any:
    """A HiGHS with these options."""
    highs = highspy.Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        checked(highs.setOptionValue(name, value), f"the option {name}")
    return highs


def checked(status: Any, what: str) -> None:
    """Raise if HiGHS refused a call, which it reports by its return value alone."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")
