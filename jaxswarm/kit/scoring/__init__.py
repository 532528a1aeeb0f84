"""What the gate computes at the points that it lets through."""
