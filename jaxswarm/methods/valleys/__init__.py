"""The parts of the search for every minimum."""
