"""Writing an instance as a folder, with a comment on every key and column."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import tomli_w

from evplan.core import StrPath, write_files
from evplan.instances.instance import FORMAT, Instance
from evplan.tables import Table, to_csv
from evplan.tables.coordinates import KM, projected


def write_instance(instance: Instance, folder: StrPath, others: Mapping[str, str] = {}) -> None:
    """Write `instance.toml`, its tables, and the texts in `others`. Nothing is overwritten."""
    lines = [f"# {line}".rstrip() for line in instance._about.splitlines()]
    lines += [""] * bool(lines)
    lines += [
        f"format = {FORMAT}  # The version of this file's layout.",
        f'problem = "{instance.problem}"  # `evplan list` names the problems.',
    ]
    files, tables, fields = dict(others), instance._tables(), type(instance).model_fields
    derived = projected(dict(instance)) if tables else {}
    if not all((getattr(instance, key)[KM] == km).all(axis=None) for key, km in derived.items()):
        derived = {}
    keys = [each for each in instance if each[0] != "problem"]
    for key, value in sorted(keys, key=lambda each: isinstance(each[1], dict)):  # [sections] last
        lines += ["", f"# {fields[key].description}"] if key in fields else []
        if key in tables:
            lines += _column_help(tables[key])
        if value is None:
            lines.append(f'# {key} = "{key}.csv"' if key in tables else f"# {key} =")
            continue
        if isinstance(value, pd.DataFrame):
            value = value.drop(columns=KM if key in derived else [])  # so edits of lon count
            files[f"{key}.csv"] = to_csv(value.dropna(axis="columns", how="all"))
            value = f"{key}.csv"
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        lines.append(tomli_w.dumps({key: value}).rstrip())
    own = {k: v for k, v in instance._extra.items() if isinstance(v, pd.DataFrame)}
    files |= {f"extra-{name}.csv": to_csv(table) for name, table in own.items()}
    extra = instance._extra | {name: f"extra-{name}.csv" for name in own}
    lines += ["", "# Keys and tables of your own, which a model file reads as data.extra.NAME."]
    lines.append(tomli_w.dumps({"extra": extra}).rstrip() if extra else "# [extra]")
    files["instance.toml"] = "\n".join(lines) + "\n"
    write_files(Path(folder), files, replace=False)


def _column_help(table: Table) -> list[str]:
    return [
        f"#   {name}{'' if field.is_required() else ' (optional)'}: {field.description}"
        for name, field in table.row.model_fields.items()
    ]
