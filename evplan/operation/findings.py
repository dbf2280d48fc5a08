"""A simulated day in a manager's sentences: which policy, what it saves, and how sure that is."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from evplan.api import Result
from evplan.core.phrases import counted


def findings(
    summary: pd.DataFrame,
    all_fast: Mapping[str, Any],
    hindsight: Result,
    notice: float,
    lookahead_min: float,
) -> list[str]:
    """`summary` has a row for each policy, and `all_fast` is such a row for the plain one."""
    rows: list[Any] = summary.to_dict("records")
    best = min(rows, key=_rank)
    name = best["policy"]
    opening = f"Of the {len(rows)} policies tried, {name} does best" if rows[1:] else ""
    sentences = [f"{opening or f'The policy {name} was tried'}: {_outcome(best)}."]
    if name != "all-fast":
        is_better = _rank(all_fast) < _rank(best)
        sentences.append(
            "The plain alternative, all-fast, puts every battery on the quickest charger"
            f"{', and does better' * is_better}: {_outcome(all_fast)}."
        )
    sentences.append(
        f"This is one simulated day, with {notice:.0%} of the orders announced up to "
        f"{lookahead_min:,g} minutes ahead. Other days will differ."
    )
    return [*sentences, *_against_hindsight(summary, hindsight)]


def _rank(row: Mapping[str, Any]) -> tuple[float, float]:
    """The fewest drivers turned away, and then the problem's own score."""
    return row["unserved"], row["mean_damage"] - row["lowest_stock"]


def _outcome(row: Mapping[str, Any]) -> str:
    unserved = counted(row["unserved"], "driver")
    served = f"it turns away {unserved}" if row["unserved"] else "it serves every driver"
    return (
        f"{served}, with a lowest stock of {row['lowest_stock']:,}, a mean battery damage of "
        f"{row['mean_damage']:.4f} and a peak of {row['peak_power_kw']:,.0f} kW"
    )


def _against_hindsight(summary: pd.DataFrame, hindsight: Result) -> list[str]:
    if hindsight.status != "optimal":
        why = (
            "no plan starts every charge on arrival"
            if hindsight.status == "infeasible"
            else "it was not proven"
        )
        return [f"There is no hindsight optimum to give a regret: {why}.", *hindsight.notes]
    sentences = [
        f"With hindsight, the lowest stock is {hindsight.terms['lowest_stock']:,.0f} and the mean "
        f"damage {hindsight.measures['mean_damage']:.4f}. A policy's regret is how far its score "
        "falls short of that."
    ]
    if (summary["waited"] + summary["unserved"]).any():
        sentences.append(
            "Hindsight lets no battery wait and no driver go, so read a regret beside those counts."
        )
    return sentences
