"""Functions that JAX traces."""
