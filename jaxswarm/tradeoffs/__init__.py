"""Several objectives at once: the front door and its result."""
