"""Where to build charging and swap stations, and how large (Zhang et al., 2022)."""
