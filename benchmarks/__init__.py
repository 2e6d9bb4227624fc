"""Measurements of gatetwin. Each module runs with `python -m`."""
