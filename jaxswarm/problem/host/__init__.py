"""Functions that Python calls."""
