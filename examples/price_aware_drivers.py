"""bilevel-allocation, with drivers who weigh a site's price as well as their time.

    evplan solve ieee-33-bus --model examples/price_aware_drivers.py

Only the follower's objective changes. Its KKT conditions, and their bounds, follow from it.
"""

import evplan
from evplan.models.bilevel_allocation import formulation

cuts = formulation.cuts  # the AC power flow still holds

SATISFACTION_PER_MARKUP = 100  # assumed: what drivers give up for one more yuan a kWh


def build(data):
    m = formulation.both_levels(data)
    drivers, markup = m.drivers, data.sites.set_index("site")["markup"]
    paid = sum(markup[site] * drivers.flow_kw[zone, site] for zone, site in m.trips)
    drivers.satisfaction.expr -= SATISFACTION_PER_MARKUP * paid
    evplan.reduce_follower(drivers, multiplier_bounds=formulation.price_bounds(drivers))
    return m
