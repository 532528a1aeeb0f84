"""The evaluators for functions that return more than one number."""
