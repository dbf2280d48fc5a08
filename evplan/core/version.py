"""The version of evplan."""

__version__ = "0.2.0"
