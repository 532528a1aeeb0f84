"""Many solves: their statistics, their stored results and their tables."""
