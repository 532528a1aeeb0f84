"""The loop over iterations, with its stopping rules, history and result."""
