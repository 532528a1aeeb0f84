"""Evolution strategies for many variables, which keep a distribution and no population."""
