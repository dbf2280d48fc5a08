"""From the exports that planners have to the tables that instances name."""
