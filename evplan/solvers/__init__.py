"""The HiGHS adapter, the exact loop and the table of methods."""
