"""Easy problems in other clothes. `make metamorphic` runs the whole table."""
