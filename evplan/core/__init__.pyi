from .errors import InputError, SolverError, nearest, refuse, suggest
from .fields import (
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
from .files import (
    StrPath,
    ensure_writable,
    file_name,
    read_bytes,
    read_text,
    write_files,
)
from .plan import Plan, PlanValues, field_of_plan, position
from .run import (
    Limits,
    Reason,
    Run,
    Sense,
    ignoring_interrupt,
    interruptible,
    keeping_the_plan,
)
from .score import Bools, Floats, Ints, Repair, Score, Violation
from .tolerance import (
    CLOSED_GAP,
    NOISE,
    OPTIMAL_GAP,
    ROUNDING,
    allowance,
    excess,
    same_moment,
    whole_bounds,
)
from .user_code import ModelFile, ModelSource, UserCode

__all__ = [
    "CLOSED_GAP", "NOISE", "OPTIMAL_GAP", "ROUNDING", "Amount", "Bools", "Count", "Currency",
    "Floats", "Id", "InputError", "Ints", "Limits", "ModelFile", "ModelSource", "Number", "Plan",
    "PlanValues", "Positive", "Reason", "Repair", "Run", "Score", "Sense", "Share", "SolverError",
    "StrPath", "Strict", "UserCode", "Violation", "Whole", "allowance", "as_id", "as_list",
    "ensure_writable", "excess", "field_of_plan", "file_name", "ignoring_interrupt",
    "interruptible", "keeping_the_plan", "nearest", "position", "read_bytes", "read_text", "refuse",
    "same_moment", "suggest", "validated", "whole_bounds", "write_files",
]  # fmt: skip
