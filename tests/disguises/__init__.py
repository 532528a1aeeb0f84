"""Easy problems in other clothes. `make disguises` runs the whole table."""
