"""The version of evplan."""

__version__ = "0.1.0"
