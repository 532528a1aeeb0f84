"""Gradients, Jacobians and Hessians, by JAX or by finite differences.

This package alone knows whether JAX can differentiate the objective, how many digits its values
have, and whether a call may fail. `kinds` lists what can be asked for. A search asks through
`batched`, and an analysis of its answer through `pointwise`.
"""
