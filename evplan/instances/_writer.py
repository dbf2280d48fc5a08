"""An instance as a folder that explains itself."""

from pathlib import Path

import tomli_w

from evplan._files import StrPath, write_files
from evplan.instances._csv import to_csv
from evplan.instances._schema import FORMAT, Instance, Table


def write_instance(instance: Instance, folder: StrPath) -> None:
    lines = [f"# {line}".rstrip() for line in instance._about.splitlines()]
    lines += [""] * bool(lines)
    lines += [
        f"format = {FORMAT}  # The version of this file's layout.",
        f'problem = "{instance.problem}"  # `evplan list` names the problems.',
    ]
    files, tables = {}, instance._tables()
    for key, field in type(instance).model_fields.items():
        value = getattr(instance, key)
        lines += ["", f"# {field.description}"]
        if key in tables:
            lines += _column_help(tables[key])
        if value is None:
            lines.append(f'# {key} = "{key}.csv"' if key in tables else f"# {key} =")
            continue
        if key in tables:
            files[f"{key}.csv"] = to_csv(value.dropna(axis="columns", how="all"))
            value = f"{key}.csv"
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        lines.append(tomli_w.dumps({key: value}).rstrip())
    files["instance.toml"] = "\n".join(lines) + "\n"
    write_files(Path(folder), files, replace=False)


def _column_help(table: Table) -> list[str]:
    return [
        f"#   {name}{'' if field.is_required() else ' (optional)'}: {field.description}"
        for name, field in table.row.model_fields.items()
    ]
