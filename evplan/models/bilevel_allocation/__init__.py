"""An investor builds, drivers choose, and the grid must hold (Liu et al., 2018)."""
