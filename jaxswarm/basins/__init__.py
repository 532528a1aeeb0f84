"""Every minimum of one function."""
