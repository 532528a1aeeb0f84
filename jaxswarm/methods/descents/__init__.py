"""Local searches, and their four parts: a direction, a step length, an update and a reason to end.

They descend the *height*: the value at a feasible point, and the violation at an infeasible one.
"""
