"""Sine and cosine as vector code, for the CPU compiler of JAX 0.10.

That compiler calls the C library for one number at a time, which is most of the cost of an
objective with waves in it. These are within 1.2 units in the last place, or 1.4 without fused
multiply-add. Later versions, and accelerators, need none of this.
"""

import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.numerics.internals import ClosedJaxpr, Jaxpr, primitive
from jaxswarm.numerics.jax_0_10 import is_in_use

_HALF_PI = Fraction("1.5707963267948966192313216916397514420985846996875529")
_TAYLOR_TERMS = {"float32": 5, "float64": 8}  # the next is below a rounding error at π/4
# Angles per run, below which the longer code saves less than it costs to compile. The number of
# runs plays no part, so that it cannot change a run's rounding.
_WORTHWHILE = 512
_MOST_IN_ONE_THREAD = 4096  # angles; waking another thread takes longer than so many


def vectorized(jaxpr: Jaxpr, points: int) -> Jaxpr:
    """The code of one point, with the `sin` and `cos` that are fastest for so many points."""
    if not is_in_use():
        return jaxpr
    equations = [_vectorized_equation(equation, points) for equation in jaxpr.eqns]
    unchanged = all(new is old for new, old in zip(equations, jaxpr.eqns, strict=True))
    return jaxpr if unchanged else jaxpr.replace(eqns=equations)


def _vectorized_equation(equation: Any, points: int) -> Any:
    if equation.primitive in (lax.sin_p, lax.cos_p) and equation.params.get("accuracy") is None:
        angles = equation.invars[0].aval
        if angles.dtype.name in _TAYLOR_TERMS and points * angles.size >= _WORTHWHILE:
            return equation.replace(primitive=_wave, params={"part": equation.primitive.name})
    if isinstance(inner := equation.params.get("jaxpr"), ClosedJaxpr):  # a `jit` or a `scan`
        code = vectorized(inner.jaxpr, points)
        if code is not inner.jaxpr:
            return equation.replace(params=equation.params | {"jaxpr": inner.replace(jaxpr=code)})
    return equation


def _part(part: str, cosine: Array, sine: Array) -> Array:
    """For "both" it is one complex number, as a kernel has only one result."""
    return lax.complex(cosine, sine) if part == "both" else sine if part == "sin" else cosine


def _native(x: Array, part: str) -> Array:
    return _part(part, lax.cos(x), lax.sin(x))


def _on_cpu(x: Array, part: str) -> Array:
    """The C library is called only if the batch holds an angle that is too large for the series."""

    def near(x: Array) -> Array:
        return jnp.abs(x) < 2.0 ** _half_bits(x.dtype)

    @jax.jit  # both branches share its trace
    def series(x: Array) -> Array:
        return _part(part, *_series(x))

    def in_halves(x: Array) -> Array:
        """XLA shares no kernel among threads that writes a part of an array."""
        return lax.map(series, x.reshape(2, -1)).reshape(-1)

    def mended(x: Array) -> Array:
        return jnp.where(near(x), series(x), _native(x, part))

    # One long row: of each short one, XLA would compute the last few numbers one at a time.
    all_near = jnp.all(jnp.all(near(jnp.atleast_1d(x)), axis=-1))
    usual = in_halves if x.size <= _MOST_IN_ONE_THREAD and x.size % 2 == 0 else series
    return lax.cond(all_near, usual, mended, x.reshape(-1)).reshape(x.shape)


def _half_bits(dtype: Any) -> int:
    return (jnp.finfo(dtype).nmant + 1) // 2


def _series(x: Array) -> tuple[Array, Array]:
    """Cody and Waite's reduction to `x = k π/2 + r + lost`, then the Taylor series in r."""
    k = lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    first, *others = _pieces(_half_bits(x.dtype))
    r, lost = x - k * first, jnp.zeros_like(x)
    for piece in others:
        before, r = r, r - k * piece
        lost += (before - r) - k * piece
    square = r * r

    def terms(power: int) -> Any:
        total = 0.0
        for n in range(power + 2 * _TAYLOR_TERMS[x.dtype.name] - 2, power - 1, -2):
            total = (total + (-1) ** (n // 2) / math.factorial(n)) * square
        return total

    even, odd = 1 + (terms(2) - r * lost), r + (lost + r * terms(3))

    def sine(quadrant: Array) -> Array:
        y = jnp.where(quadrant & 1, even, odd)
        return jnp.where(quadrant & 2, -y, y)

    quadrant = k.astype(jnp.int32)
    return sine(quadrant + 1), jnp.where(x == 0, x, sine(quadrant))


def _pieces(bits: int) -> list[float]:
    """π/2 as a sum. All but the last piece are short enough for their multiples to be exact."""
    rest, pieces = _HALF_PI, []
    for _ in range(3):
        unit = Fraction(2) ** (math.frexp(rest)[1] - bits)
        pieces.append(round(rest / unit) * unit)
        rest -= pieces[-1]
    return [float(piece) for piece in (*pieces, rest)]


def _jvp(x: Any, dx: Any, part: str) -> tuple[Array, Array]:
    both = _wave.bind(*x, part="both")
    cosine, sine = lax.real(both), lax.imag(both)
    return _part(part, cosine, sine), _part(part, -sine * dx[0], cosine * dx[0])


def _type(x: Any, part: str) -> Any:
    return x.update(dtype=np.result_type(x.dtype, np.complex64)) if part == "both" else x


# A primitive, since `vmap` would turn a plain `cond` into both of its branches.
_wave = primitive("wave", _native, _type, on_cpu=_on_cpu, jvp=_jvp)
