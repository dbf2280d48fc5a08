"""When a swap station with PV charges its batteries (Liu, Zhang, Ge, Gu and Li, 2019)."""
