"""Computing values, violations and derivatives for a batch of points."""
