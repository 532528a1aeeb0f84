"""Local solvers that advance many starts side by side, and their shared parts."""
