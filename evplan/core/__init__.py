"""What every other package shares: errors, validated fields, files, plans and scores,
and the run, which keeps the clock and the best plan.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.core.errors import InputError, SolverError, nearest, refuse, suggest
    from evplan.core.fields import (
        Amount,
        Count,
        Currency,
        Id,
        Number,
        Positive,
        Share,
        Strict,
        Whole,
        as_id,
        as_list,
        validated,
    )
    from evplan.core.files import (
        StrPath,
        ensure_writable,
        file_name,
        read_bytes,
        read_text,
        write_files,
    )
    from evplan.core.plan import Plan, PlanValues, field_of_plan, position
    from evplan.core.run import (
        Limits,
        Reason,
        Run,
        Sense,
        ignoring_interrupt,
        interruptible,
        keeping_the_plan,
    )
    from evplan.core.score import Bools, Floats, Ints, Repair, Score, Violation
    from evplan.core.tolerance import (
        CLOSED_GAP,
        NOISE,
        OPTIMAL_GAP,
        ROUNDING,
        allowance,
        excess,
        same_moment,
        whole_bounds,
    )
    from evplan.core.user_code import ModelFile, ModelSource, UserCode
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "CLOSED_GAP", "NOISE", "OPTIMAL_GAP", "ROUNDING", "Amount", "Bools", "Count", "Currency",
    "Floats", "Id", "InputError", "Ints", "Limits", "ModelFile", "ModelSource", "Number", "Plan",
    "PlanValues", "Positive", "Reason", "Repair", "Run", "Score", "Sense", "Share", "SolverError",
    "StrPath", "Strict", "UserCode", "Violation", "Whole", "allowance", "as_id", "as_list",
    "ensure_writable", "excess", "field_of_plan", "file_name", "ignoring_interrupt",
    "interruptible", "keeping_the_plan", "nearest", "position", "read_bytes", "read_text", "refuse",
    "same_moment", "suggest", "validated", "whole_bounds", "write_files",
]  # fmt: skip
