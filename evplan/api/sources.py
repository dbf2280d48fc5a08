"""Which of an instance's tables and keys are the user's, and which are still an example's.

Most instances start as a copy of a bundled or generated case, and keep its opening comment however
much is then replaced. So the example is loaded again, and the values are compared.

- A key that is given with `--set` is the user's. One that is left as it was in the file is assumed.
- If only part of a table has changed, the report says which columns, or how many rows, have not.
- Once any table has changed, the example's comment is hidden. The user's own lines are always
  shown.
- Without that comment, an instance is still compared with a bundled case if it repeats over half of
  that case's tables and keys. Otherwise all of it is the user's.
- A table's column `assumed` is repeated in the report, with a warning if the instance differs from
  such a value by over 25%.
- The example of a user's own problem cannot be loaded again, so its comment is shown as it stands.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from evplan.api.loading import generate, load
from evplan.core import InputError, read_text
from evplan.core.phrases import listed
from evplan.instances import Instance, Source, bundled_cases
from evplan.instances.assumptions import FORECAST, assumptions_of
from evplan.instances.loader import CHANGED
from evplan.models import PROBLEMS

# The first line that each generator writes.
_GENERATED = re.compile(r"Synthetic: ([\d,]+) .*drawn with seed (\d+)")
_MOST_ASSUMPTIONS = 8


@dataclass(frozen=True)
class Provenance:
    """Where an instance's values come from."""

    name: str
    """What a report calls the instance. The user's tables never go by an example's name."""
    own: list[str]
    """The tables and keys that the user gave or changed."""
    assumed: list[str]
    """Those that are still as in the bundled or generated case that the instance began as."""
    sentences: list[str]
    """The same in words, with as much of the opening comment as is still true."""
    forecasts: list[str] = field(default_factory=list)
    """The tables that `evplan forecast` made, which are neither the user's nor an example's."""


def provenance(instance: Source) -> Provenance:
    """Tell the user's own tables and keys from those that are still an example's assumptions."""
    data = instance if isinstance(instance, Instance) else load(instance)
    given, (comment, overridden) = data._given(), _comment_of(data)
    tables = [key for key, value in given.items() if isinstance(value, pd.DataFrame)]
    example = _example_of(data, comment)
    theirs = example._given() if example else {}
    if example is not None:
        its_comment = example._about.splitlines()
        typed = overridden - set(tables)  # a key that was set is the user's, whatever its value
        assumed = [k for k in given if k not in typed and _same(given[k], theirs.get(k))]
    elif comment and comment[0].startswith("Synthetic"):  # an example that we cannot load again
        its_comment, assumed = comment, [key for key in given if key not in overridden]
    else:
        its_comment, assumed = [], []
    made_with = {key: phrases for key in tables if (phrases := assumptions_of(given[key]))}
    forecasts = [key for key, phrases in made_with.items() if FORECAST in phrases]
    assumed = [key for key in assumed if key not in forecasts]
    own = [key for key in given if key not in (*assumed, *forecasts)]
    has_own_tables = any(key not in assumed for key in tables)

    # The example's comment describes its tables, so it goes as soon as one of them does.
    kept = [line for line in comment if not (has_own_tables and line in its_comment)]
    sentences = [" ".join(kept)] if kept else []
    described = {
        key: _table_words(data, key, theirs.get(key)) if key in tables else key for key in own
    }
    if set(own) - {"problem"}:
        sentences.append(
            f"Your own data: {_tables_and_keys(described, tables, bool(assumed or forecasts))}."
        )
    for key, phrases in made_with.items():
        made = "is a forecast, not data" if key in forecasts else "was imported"
        rest = listed([each for each in phrases if each != FORECAST], _MOST_ASSUMPTIONS)
        sentences.append(f"The table {key} {made}." + f" It assumes {rest}." * bool(rest))
    if assumed and has_own_tables:
        rest = _tables_and_keys({key: key for key in assumed}, tables, name_keys=True)
        sentences.append(f"Still assumed, as in the example case: {rest}.")
    elif assumed and (own or not kept):
        sentences.append(f"Every {'other ' if own else ''}table and key is as in the example case.")
    if kept and overridden and not its_comment:  # the user's comment was written before these
        sentences.append(f"Changed since that was written: {listed(sorted(overridden))}.")
    if removed := [key for key in theirs if key not in given]:
        sentences.append(f"Left out of the example case: {listed(removed)}.")
    if (copies := data._copies) and not isinstance(copies.source, int):
        keys = list(dict.fromkeys(key for row in copies.rows for key in row.overrides))
        place = f", from {copies.source.name}" if copies.source else ""
        sentences.append(
            f"The {copies.kind}s are yours{place}. They set {listed(keys) or 'nothing'}."
        )

    borrowed = data._name in (*bundled_cases(), f"synthetic {data.problem}", "instance")
    name = "your data" if has_own_tables and borrowed else data._name
    return Provenance(name, own, assumed, sentences, forecasts)


def _comment_of(data: Instance) -> tuple[list[str], set[str]]:
    """The lines of the opening comment, and the keys that overrides have changed since."""
    lines = [line for line in data._about.splitlines() if line]
    changes = [line.removeprefix(CHANGED).rstrip(".") for line in lines if line.startswith(CHANGED)]
    keys = {key for line in changes for key in line.split(", ")}
    return [line for line in lines if not line.startswith(CHANGED)], keys


def _example_of(data: Instance, comment: list[str]) -> Instance | None:
    """The case that the comment describes or, failing that, one that the values mostly repeat."""
    if data.problem not in PROBLEMS:
        return None
    heading = f'problem = "{data.problem}"'
    texts = {path: read_text(path) for path in bundled_cases().values()}
    texts = {path: text for path, text in texts.items() if heading in text}
    for line in comment:
        for path, text in texts.items():
            if text.startswith(f"# {line}\n"):
                return load(path)
        if drawn := _GENERATED.match(line):
            try:
                return generate(
                    data.problem, size=int(drawn[1].replace(",", "")), seed=int(drawn[2])
                )
            except InputError:  # the user's own words, and no size that we could have drawn
                continue
    nearest = max(map(load, texts), key=lambda case: _likeness(data, case))
    return nearest if _likeness(data, nearest) > 0.5 else None


def _likeness(data: Instance, case: Instance) -> float:
    """The share of the case's tables and keys that the instance repeats. Defaults do not count."""
    given, fields = data._given(), type(case).model_fields
    theirs = {key: v for key, v in case._given().items() if not _same(v, fields[key].default)}
    return sum(_same(given.get(key), value) for key, value in theirs.items()) / len(theirs)


def _same(mine: Any, theirs: Any) -> bool:
    if not isinstance(mine, pd.DataFrame) or not isinstance(theirs, pd.DataFrame):
        return type(mine) is type(theirs) and mine == theirs
    mine, theirs = _comparable(mine), _comparable(theirs)
    is_alike = len(mine) == len(theirs) and set(mine) == set(theirs)
    return is_alike and _rows_in_common(mine, theirs) == len(mine)


def _comparable(table: pd.DataFrame) -> pd.DataFrame:
    """Without empty columns, and without the last digits, which a spreadsheet would round."""
    table = table.dropna(axis="columns", how="all").reset_index(drop=True)
    return table.astype(dict.fromkeys(table.select_dtypes("number"), "float32"))


def _rows_in_common(mine: pd.DataFrame, theirs: pd.DataFrame) -> int:
    if not set(theirs) <= set(mine):
        return 0
    rows = [pd.util.hash_pandas_object(each[list(theirs)], index=False) for each in (mine, theirs)]
    return int(rows[0].isin(rows[1]).sum())


def _table_words(data: Instance, key: str, theirs: pd.DataFrame | None) -> str:
    """A table of the user's, with its file, and with any part that is still the example's."""
    remarks = [Path(data._files[key]["file"]).name] if key in data._files else []
    remarks = [name for name in remarks if name != f"{key}.csv"]
    if theirs is not None:
        mine, theirs = _comparable(data._given()[key]), _comparable(theirs)
        table = data._tables().get(key)
        values = [name for name in theirs if name in mine and not (table and name in table.key)]
        # A column of one value, such as a default, is no sign of copying.
        columns = [str(c) for c in values if theirs[c].nunique() > 1 and mine[c].equals(theirs[c])]
        rows = _rows_in_common(mine, theirs)
        if rows == len(theirs) == len(mine):
            added = [str(c) for c in mine if c not in theirs]
            remarks.append(f"the example's, with {listed(added)} added")
        elif rows and (2 * rows >= len(mine) or not columns):
            remarks.append(f"rows still as in the example: {rows:,} of {len(mine):,}")
        elif columns:
            remarks.append(f"columns still as in the example: {listed(columns)}")
    return f"{key} ({'; '.join(remarks)})" if remarks else key


def _tables_and_keys(words: dict[str, str], tables: list[str], name_keys: bool) -> str:
    parts = []
    for noun, is_table in (("table", True), ("key", False)):
        if names := [text for key, text in words.items() if (key in tables) == is_table]:
            named = f"the {noun}{'s' if len(names) > 1 else ''} {listed(names)}"
            parts.append(named if is_table or name_keys else "every key")
    return "; ".join(parts)
