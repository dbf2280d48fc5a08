"""Which of a document's tables is meant, and what its columns are called."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from evplan.core import InputError, suggest
from evplan.tables.feeds.shapes import KEY, VALUE, Field, Part, flattened, is_value, parts_of
from evplan.tables.header import Sought, looks_like_time, plain
from evplan.tables.layout import Layout

_DAY = re.compile("yesterday|today|tomorrow", re.IGNORECASE)
_MOST_LISTED = 8


@dataclass
class Candidate:
    """One table that the document holds."""

    parts: list[Part]
    sought: Sought

    @property
    def path(self) -> str:
        return " and ".join(dict.fromkeys(".".join(part.path) for part in self.parts))

    @cached_property
    def names(self) -> dict[Field, str]:
        """Each field goes by its last key, or by as many as tell it apart, or as were typed."""
        rows = (row for part in self.parts for row in part.rows)
        held = (field for row in rows for field, value in row.items() if not _is_table(value))
        fields = [field for field in dict.fromkeys(held) if field]
        shared = Counter(field[at:] for field in fields for at in range(len(field)))
        names = {}
        for field in fields:
            ends = [field[at:] for at in range(len(field))]
            distinct = [".".join(end) for end in ends if shared[end] == 1 or end == field]
            names[field] = next(filter(self.sought.exactly, distinct), distinct[-1])
        own = self.parts[0].path[-1:]
        if len(names) == 2 and VALUE in names and own and self.sought.fitted_by(*own):
            names[VALUE] = own[0]  # as in "prices": [[time, price], ...]
        return names

    @cached_property
    def inherited(self) -> dict[str, list[Any]]:
        """By part, what the objects around the rows say: if it is sought, or tells parts apart."""
        holders = Counter(id(each) for part in self.parts for each in part.around)
        taken, lacking = set(map(plain, self.names.values())), self._lacking()
        values: dict[int, dict[str, Any]] = {}
        for each in chain.from_iterable(part.around for part in self.parts):
            if id(each) not in values:
                differs = holders[id(each)] < len(self.parts)
                values[id(each)] = {
                    key: value
                    for key, value in each.items()
                    if is_value(value) and plain(key) not in taken
                    if differs or plain(key) in lacking
                }
        said = [
            {key: v for each in reversed(part.around) for key, v in values[id(each)].items()}
            for part in self.parts
        ]
        keys = list(dict.fromkeys(chain.from_iterable(said)))[:1000]
        return {key: [each.get(key) for each in said] for key in keys}

    def _lacking(self) -> set[str]:
        found = set().union(*map(self.sought.fitted_by, self.names.values()))
        return {plain(name) for name in self.sought.names if name not in found}

    def score(self, key: str | None) -> tuple[int, ...]:
        """The names found count first; then how directly; then how much it looks like a table."""
        own, part = self.names.values(), self.parts[0]
        direct = [name for field, name in self.names.items() if len(field) == 1]
        first = next(iter(part.rows[0].values()), None)
        is_timed = part.shape != "records" and looks_like_time(first)
        has_ids = part.shape.startswith("keyed") and not str(first)[:1].isdigit()
        found = self.sought.count_in([*own, *self.inherited]) if self.sought.count_in(own) else 0
        return (
            bool(key) and part.path[-1:] == (key,),
            part.shape == "features",
            found,
            sum(map(self.sought.exactly, own)),
            self.sought.count_in(direct),
            is_timed,
            not has_ids,
        )


def choose(document: Any, layout: Layout, sought: Sought) -> Candidate | None:
    """The table at the layout's `sheet`, or else the one with the sought fields."""
    grouped = defaultdict(list)
    starts = _followed(document, layout)
    for node, path, around in starts:
        for part in parts_of(node, path, around):
            grouped[part.path, part.shape].append(part)
    candidates = [Candidate(parts, sought) for parts in grouped.values()]
    if layout.sheet:
        candidates = [c for c in candidates if c.parts[0].path == starts[0][1]] or candidates
    if not candidates:
        node, path, around = starts[0]
        if not isinstance(node, dict) or [] in (row := flattened(node)).values() or not row:
            return None
        return Candidate([Part(path, "records", [row], around)], sought)
    scores = [each.score(None if layout.sheet else layout._table) for each in candidates]
    top = max(scores)
    best = [each for each, score in zip(candidates, scores, strict=True) if score == top]
    if len(best) == 1:
        return best[0]
    kinds = {(_DAY.sub("", each.path), each.parts[0].shape) for each in best}
    if len(kinds) == 1 and not sought.whole:  # an import then chooses among the days
        return Candidate([part for each in best for part in each.parts], sought)
    raise _several(best, layout)


def _followed(document: Any, layout: Layout) -> list[tuple[Any, tuple[str, ...], tuple[Any, ...]]]:
    """The nodes at a path such as `data.homes[0].today`, each with the objects around it."""
    nodes: list[tuple[Any, tuple[str, ...], tuple[Any, ...]]] = [(document, (), ())]
    steps = re.findall(r"[^.\[\]]+", layout.sheet or "")
    if isinstance(document, dict) and layout.sheet in document:
        steps = [layout.sheet]
    elif len(steps) == 1:  # the last key alone will do, if only one table has it
        paths = {part.path for part in parts_of(document) if part.path[-1:] == (steps[0],)}
        steps = list(paths.pop()) if len(paths) == 1 else steps
    for step in steps:
        found = []
        keys: dict[str, Any] = {}
        for node, path, around in nodes:  # which grows, as a list stands for its items
            if isinstance(node, dict):
                keys |= node
                found += [(node[step], (*path, step), (node, *around))] if step in node else []
            elif isinstance(node, list) and re.fullmatch("[0-9]{1,9}", step):
                found += [(item, (*path, step), around) for item in node[int(step) :][:1]]
            elif isinstance(node, list):
                nodes += [(item, path, around) for item in node]
        if not (nodes := found):
            raise InputError(
                f"{layout.file}: has no '{step}' on the path '{layout.sheet}' of "
                f"{layout.setting('sheet')}. {suggest(step, keys)}"
            )
    return nodes


def _several(best: list[Candidate], layout: Layout) -> InputError:
    if len({each.path for each in best}) == 1:
        return InputError(
            f"{layout.file}: is ambiguous: the outer keys or the inner ones may name the columns. "
            "Save it as a list of records, as pandas does with orient='records'."
        )
    listed = [
        f"'{each.path or '.'}' ({', '.join([n for f, n in each.names.items() if f != KEY][:5])})"
        for each in best[:_MOST_LISTED]
    ]
    return InputError(
        f"{layout.file}: has several lists that could be the table: {', '.join(listed)}"
        f"{', ...' * (len(best) > _MOST_LISTED)}. Name one with {layout.setting('sheet')}."
    )


def _is_table(value: Any) -> bool:
    """Whether a field holds rows of its own, and so is no cell."""
    if isinstance(value, list):
        return not value or not all(map(is_value, value))
    return isinstance(value, dict)
