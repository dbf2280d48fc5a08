"""A MATPOWER case or a pandapower network as the `buses` and `branches` of a radial feeder.
`matpower` and `pandapower` each read a file into a `Grid`, which `radial` turns into the tables.
This is what becomes of each thing in the file:

- Buses: they keep their numbers, or pandapower's indexes. Those that no substation (slack bus)
  feeds are left out, with a warning.
- Open switches, and anything out of service: they are left out, and counted.
- A loop, or a path between two slack buses: it is refused, and its buses are named.
- Parallel branches: they become one branch, with their joint impedance.
- A closed switch between buses: it becomes a branch, usually of 0 ohms.
- Ratings: they become `max_kva`. pandapower's are limits on current, so they also get `by_current`.
  `max_kw` repeats the number, for programs that read that column.
- pandapower's coordinates: they become `lon` and `lat`, if the lines' lengths fit them as degrees.
  Otherwise they are taken for a diagram's, and left out.
- Transformers: they become branches with their impedance. All ohms are referred to the voltage of
  most buses, or to `--base-kv`.
- A transformer tap off its nominal ratio: at a slack bus, it becomes part of `substation_pu`.
  Elsewhere it is refused, unless you add `--without taps`.
- A pandapower tap with a blank neutral position, step or changer type: it has no effect, as in
  pandapower, and you get a warning.
- Slack buses at different voltages: they are refused. `--substation BUS` imports the part that one
  of them feeds.
- Generators of fixed power: they become negative load, unless you add `--without generators`.
- Shunts, line charging and iron losses: they become load, at nominal voltage, unless you add
  `--without shunts`.
- Generators that control a voltage: they are refused, unless you add `--without generators`.
- pandapower's `storage`: it becomes load.
- Other elements, such as `motor` or `trafo3w`: they are refused, unless `--without` names their
  table.
- Tables that name no bus, such as groups and costs: they are ignored.
"""

from evplan.importers.feeders.radial import FeederTables, read_feeder

__all__ = ["FeederTables", "read_feeder"]
