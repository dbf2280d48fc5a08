"""Money, counts and lists, as sentences need them."""

import math
from collections.abc import Sequence
from typing import Any


def currency_of(data: Any) -> str:
    """The instance's `currency`, or "" if it names none."""
    currency = getattr(data, "currency", None)
    return currency if isinstance(currency, str) else ""


def money(amount: float, currency: str | None = None) -> str:
    """Such as `1,234.50 EUR`. An amount below 1 keeps four decimals, where it has them."""
    decimals = 4 if abs(amount) < 1 and round(amount, 4) != round(amount, 2) else 2
    return f"{round(amount, decimals) + 0.0:,.{decimals}f} {currency or ''}".rstrip()


def rough_money(amount: float, currency: str | None = None, *, up: bool = False) -> str:
    """To three digits, such as `20,200,000 EUR`, for an amount that rests on estimates."""
    if not 100 <= abs(amount) < math.inf:
        steps = 10_000 if abs(amount) < 1 else 100  # as `money` shows it
        is_raised = up and abs(amount) < 100
        return money(math.ceil(amount * steps - 1e-9) / steps if is_raised else amount, currency)
    step = 10 ** (math.floor(math.log10(abs(amount))) - 2)
    return f"{(math.ceil if up else round)(amount / step) * step:,} {currency or ''}".rstrip()


def in_unit(text: str, unit: str | None) -> str:
    """A heading with its unit, if there is one: `cost (EUR)`."""
    return f"{text} ({unit})" if unit else text


def counted(count: float, noun: str) -> str:
    """Such as `1 site` or `1,200 sites`."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Such as `a, b and c`. Past `most` items, the rest are only counted."""
    if most is not None and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
