"""`js.pareto`: the Pareto front of several objectives."""
