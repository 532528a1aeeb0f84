"""`js.minima`: every local minimum of a function."""
