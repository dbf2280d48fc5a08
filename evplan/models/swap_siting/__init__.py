"""Swap stations on a city raster, for a growing fleet (Wang, Yu, Wu, Dong and Wang, 2019)."""
