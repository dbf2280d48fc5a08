"""`import feeder`: two tables and the keys that go with them."""

import json
from pathlib import Path
from typing import Annotated

from evplan import core, importers, tables
from evplan.cli.common import Answer, columns
from evplan.cli.options import argument, flag, option
from evplan.core import InputError
from evplan.core.files import locked

_WITHOUT = "Leave out generators, shunts, taps, or a pandapower table. Repeatable."
_SUBSTATION = "Keep only what this slack bus feeds. Repeatable."
_BASE_KV = "The voltage to which ohms are referred."


def feeder(
    file: Annotated[Path, argument("FILE", "A MATPOWER case, or pandapower's JSON.")],
    folder: Annotated[Path, argument("DIR", "Where to write buses.csv and branches.csv.")],
    replace: Annotated[bool, flag("--replace", "Overwrite them.")] = False,
    without: Annotated[list[str] | None, option("KIND", _WITHOUT)] = None,
    substation: Annotated[list[str] | None, option("BUS", _SUBSTATION)] = None,
    base_kv: Annotated[float | None, option("KV", _BASE_KV, show_default="most buses'")] = None,
) -> Answer:
    """A radial network, as buses and branches for bilevel-allocation."""
    read = importers.read_feeder(
        file, without=without or (), substations=substation or (), base_kv=base_kv
    )
    summary, warnings = _checks(read, file)
    files = {"buses.csv": tables.to_csv(read.buses), "branches.csv": tables.to_csv(read.branches)}
    paths = [str(folder / name) for name in files]
    with locked(folder):
        for path in paths:
            if Path(path).exists() and not replace:
                raise InputError(f"{path}: already exists. Add --replace to overwrite it.")
        core.write_files(folder, files)
    keys = {"buses": "buses.csv", "branches": "branches.csv"} | read.keys
    document = {"files": paths, "keys": keys, "dropped": read.left_out}
    lines = [
        f"Wrote {' and '.join(paths)}. Set these keys in the instance.toml beside them:",
        *(f"  {key} = {json.dumps(value)}" for key, value in keys.items()),
        *columns(list(summary.items())),
        *(f"warning: {warning}" for warning in warnings),
    ]
    return Answer(document | {"summary": summary, "warnings": warnings}, lines)


def _checks(read: "importers.FeederTables", file: Path) -> tuple[dict[str, str], list[str]]:
    """The summary and the warnings. A power flow shows a wrong unit as nothing else does."""
    from evplan.importers.feeders.radial import peak_flow

    flow = peak_flow(read)
    kw, kvar = read.buses["load_kw"].sum(), read.buses["load_kvar"].sum()
    if flow is None:
        raise InputError(
            f"{file}: its power flow does not converge, with {kw:,.0f} kW of load at "
            f"{read.keys['base_kv']:g} kV. Check the units: loads must be in MW, and MATPOWER's "
            "impedances per unit, unless lines of the case convert them."
        )
    voltage, losses = flow.voltage_pu, flow.losses_kw
    weakest = read.buses["bus"].iloc[voltage.argmin()]
    summary = {
        "Network": f"{len(read.buses):,} buses and {len(read.branches):,} branches",
        "Load": f"{kw:,.1f} kW and {kvar:,.1f} kvar",
        "Losses": f"{losses:,.2f} kW at that load",
        "Voltage": f"{voltage.min():.4f} pu at bus {weakest}, to {voltage.max():.4f} pu",
    }
    if read.left_out:
        summary["Left out"] = "; ".join(f"{n:,} {why}" for why, n in read.left_out.items())
    warnings = list(read.warnings)
    if voltage.min() < (lowest := read.keys.get("min_pu", 0.85)):
        warnings.append(f"Bus {weakest} is below {lowest:g} pu before any station is built.")
    if not kw:
        warnings.append("The network has no load.")
    return summary, warnings
