"""Work that takes several solves: the papers' comparisons, and forecasts."""
