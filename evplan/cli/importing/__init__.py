"""`import`: from an export to one table of an instance."""

from evplan.cli.importing import feeders, places, timed

__all__ = ["COMMANDS"]

COMMANDS = {
    "orders": timed.orders,
    "swaps": timed.swaps,
    "prices": timed.prices,
    "pv": timed.pv,
    "zones": places.zones,
    "cells": places.cells,
    "roads": places.roads,
    "feeder": feeders.feeder,
}
