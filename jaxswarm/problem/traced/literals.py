"""Making the single numbers in traced code into inputs, so that other numbers compile nothing."""

from typing import Any

import numpy as np
from jax import lax

from jaxswarm.numerics.internals import Literal, Var
from jaxswarm.numerics.jaxprs import part_of

_MOST = 32  # each input costs time in every call


def lifted(jaxpr: Any) -> tuple[Any, list[Any]]:
    """The same computation, and the values of the inputs that it has gained at the end."""
    inputs, values = list(jaxpr.invars), []

    def lift(atom: Any) -> Any:
        if type(atom) is not Literal or np.ndim(atom.val) > 0:
            return atom
        aval: Any = atom.aval
        inputs.append(Var(aval))
        values.append(np.asarray(atom.val, aval.dtype))
        return inputs[-1]

    # The compiler makes a known power into something cheaper.
    steps = [
        step if step.primitive is lax.pow_p else step.replace(invars=list(map(lift, step.invars)))
        for step in jaxpr.eqns
    ]
    if len(values) > _MOST:
        return jaxpr, []
    return part_of(jaxpr, inputs, jaxpr.outvars, steps), values
