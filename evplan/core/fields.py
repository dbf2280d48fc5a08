"""Validated fields, in instances, in plans and in the parameters of methods, and their errors."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from evplan.core.errors import refuse, suggest

_LARGEST = 10**15  # past this a float no longer holds every whole number


def as_id(value: Any) -> Any:
    """Ids are text, so 7 or 7.0 from a DataFrame or from JSON becomes '7'."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return value.strip() if isinstance(value, str) else value
    return str(int(value)) if float(value).is_integer() else str(value)


def _as_number(value: Any) -> Any:
    """Pydantic would read `true` as 1."""
    return str(value).lower() if isinstance(value, bool | np.bool_) else value


def _stripped(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    """A list from the text that `--set` gives, with or without brackets and quotes."""
    if not isinstance(value, str):
        return value
    return [item.strip(" \"'") for item in value.strip("[] ").split(",") if item.strip()]


Id = Annotated[str, Field(min_length=1), BeforeValidator(as_id)]
Currency = Annotated[str, Field(min_length=1, max_length=16), BeforeValidator(_stripped)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST), BeforeValidator(_as_number)]
Amount = Annotated[float, Field(ge=0, le=_LARGEST), BeforeValidator(_as_number)]
Positive = Annotated[float, Field(gt=0, le=_LARGEST), BeforeValidator(_as_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_as_number)]
Whole = Annotated[int, Field(ge=-_LARGEST, le=_LARGEST), BeforeValidator(_as_number)]
Count = Annotated[int, Field(ge=0, le=_LARGEST), BeforeValidator(_as_number)]


class Strict(BaseModel):
    """Fields that refuse unknown names, NaN and infinity. A field's docstring is its help."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
    )


# --------------------------------------------------------------------------------------------------
# Pydantic's findings, put in the user's terms: the place, the fault and the cure.


_Model = TypeVar("_Model", bound=BaseModel)

_FAULTS = {
    "missing": "a value is needed",
    "finite_number": "{value} is not a finite number",
    "float_parsing": "{value} is not a plain number such as 1234.5",
    "float_type": "{value} is not a number",
    "int_parsing": "{value} is not a whole number",
    "int_from_float": "{value} is not a whole number",
    "int_type": "{value} is not a whole number",
    "bool_parsing": "{value} must be 1 or 0",
    "string_type": "{value} is not text",
    "greater_than": "{value} must be more than {gt:g}",
    "greater_than_equal": "{value} must be at least {ge:g}",
    "less_than": "{value} must be less than {lt:g}",
    "less_than_equal": "{value} must be at most {le:g}",
    "literal_error": "{value} must be {expected}",
    "value_error": "{error}",
    "string_pattern_mismatch": "{value} is not in the right form",
    "model_type": "{value} must be an object with named fields",
}


def explain(error: ErrorDetails, schema: type[BaseModel]) -> str:
    """One finding about a field of `schema`, followed by what the field should hold."""
    name = str(error["loc"][-1]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        known = schema.model_fields if len(error["loc"]) == 1 else None
        return "not known." if known is None else f"not known. {suggest(name, known)}"
    value, limits = error["input"], error.get("ctx", {})
    number = _number(value)
    if number is not None and number != number:  # NaN fails a range check first
        fault = _FAULTS["finite_number"].format(value=value)
    elif error["type"] in _FAULTS:
        shown = str(value) if number is not None else f"{value!r:.60}"
        fault = _FAULTS[error["type"]].format(value=shown, **limits)
    else:
        fault = error["msg"].lower()
    if 1 in (limits.get("le"), limits.get("lt")) and number is not None and 1 < number <= 100:
        fault += f"; for {number:g}%, write {number / 100:g}"
    field = schema.model_fields.get(name)
    return f"{fault}. ({field.description})" if field and field.description else f"{fault}."


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def validated(
    schema: type[_Model], values: Mapping[str, Any], place: Callable[[str], str]
) -> _Model:
    """`values` as a `schema`, or an InputError. `place` says where a named field was given."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        # A misspelt name is also a missing one; its suggestion should come first.
        found = sorted(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        refuse([f"{place('.'.join(map(str, e['loc'])))}: {explain(e, schema)}" for e in found])
        raise
