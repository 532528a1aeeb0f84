"""Forward derivatives of code that passes a singular point on the way to a finite value.

`(t / tau) ** b` at t = 0 is 0 for every `tau` and `b`, as is `a / (1 + k / dose)` at no dose.
Yet the chain rule meets 0 times infinity in both, and that NaN spreads to every other slope.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.numerics.internals import Literal, opened, repeated

SOURCES = frozenset({"acos", "asin", "atan2", "cbrt", "div", "log", "pow", "rsqrt", "sqrt"})
SOURCES |= {"custom_jvp_call"}  # whose rule may divide, as that of `xlogy` does
#: These can make an infinity finite again. They are flat there, so their slope is 0.
_SINKS = frozenset({"atan", "erf", "erfc", "exp", "exp2", "expm1", "logistic", "tanh"})


@jax.custom_jvp
def _flat_where_undefined(value: Array) -> Array:
    return value


@_flat_where_undefined.defjvp
def _slope(values: Any, slopes: Any) -> Any:
    slope = lax.select(jnp.isnan(slopes[0]), jnp.zeros_like(slopes[0]), slopes[0])
    return _flat_where_undefined(values[0]), _flat_where_undefined(slope)  # for Hessians too


def _guarded(value: Array) -> Array:
    return (
        _flat_where_undefined(value)
        if jnp.issubdtype(jax.typeof(value).dtype, jnp.inexact)
        else value
    )


def evaluate(jaxpr: Any, constants: Any, *inputs: Any) -> list[Any]:
    """As `eval_jaxpr`."""
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for step in jaxpr.eqns:
        name, operands = step.primitive.name, list(map(read, step.invars))
        if name == "jit":
            outputs = evaluate(*opened(step.params["jaxpr"]), *operands)
        else:
            with step.ctx.manager:
                outputs = repeated(step)(operands)
            if name in SOURCES | _SINKS or (name == "integer_pow" and step.params["y"] < 0):
                outputs = jax.tree.map(_guarded, outputs)
            outputs = outputs if step.primitive.multiple_results else [outputs]
        known.update(zip(step.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))
