"""The types of validated fields: in instances, in plans and in the parameters of methods."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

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
