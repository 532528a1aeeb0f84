"""Random draws: SplitMix on 32-bit words.

Word i of a stream is `mix(seed + i * gamma)`, with a seed and an odd gamma taken from the key
(Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014). The mixer is
Wellons's `triple32`. It costs a fraction of Threefry, to compile and to run, and needs no 64-bit
integers. `experiments/random_stream.py` feeds it to dieharder.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxswarm.numerics.arrays import AnyArray
from jaxswarm.numerics.platforms import by_platform, stored

Shape = tuple[int, ...]

_U32 = np.uint32
_GOLDEN = _U32(0x9E3779B9)
_SPACING = 2**26 + 15  # words; the stream's period holds 63 draws so far apart
_ROUNDS = ((17, 0xED5AD4BB), (11, 0xAC4C1B51), (15, 0x31848BAB))


@jax.jit
def mix(word: Array) -> Array:
    for shift, multiplier in _ROUNDS:
        word = (word ^ (word >> _U32(shift))) * _U32(multiplier)
    return word ^ (word >> _U32(14))


def key_data(key: ArrayLike) -> AnyArray:
    """The uint32 words of an integer seed, a typed key or a legacy key."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return np.array(divmod(int(key) % 2**64, 2**32), _U32)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return jax.random.key_data(key)
    elif isinstance(key, jax.Array | np.ndarray):
        if key.dtype == _U32 and key.shape in ((2,), (4,)):
            return key
        if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
            high = key >> (32 if key.dtype.itemsize == 8 else 31)
            high = high if key.dtype != _U32 else high * 0
            return jnp.stack([high.astype(_U32), key.astype(_U32)])
    raise TypeError(f"key must be an integer or one JAX key, not {key!r}")


class Draws:
    """One stream, consumed in order while a function is traced.

    Each call takes fresh words. Inside a loop body use `fork`, as the body is traced only once.
    """

    def __init__(self, seed: Array, gamma: Array, dtype: DTypeLike) -> None:
        self._seed, self._gamma, self._used, self.dtype = seed, gamma | _U32(1), 0, dtype
        self._spacing = 0

    @classmethod
    def _scrambled(cls, first: Array, second: Array, dtype: DTypeLike) -> "Draws":
        """The stream of two words that may be as regular as a counter."""
        first = mix(first + _GOLDEN)
        second = mix(second ^ first)
        return cls(mix(first + second), second, dtype)

    @classmethod
    def from_key(cls, key: ArrayLike, dtype: DTypeLike) -> "Draws":
        first, *rest = jnp.asarray(key_data(key))
        second: Any = rest[0] if rest else _U32(0)
        for word in rest[1:]:
            first, second = second, mix(first + _GOLDEN) + mix(second ^ word)
        return cls._scrambled(first, jnp.asarray(second), dtype)

    def words(self, shape: Shape = ()) -> Array:
        size = math.prod(shape)
        start = self._seed + self._gamma * _U32(self._used % 2**32)
        self._used += max(size, self._spacing)
        return mix(start + self._gamma * lax.iota(_U32, size).reshape(shape))

    def take_back(self, count: Any) -> None:
        """Give the last `count` words out again, as only padding has used them."""
        self._seed = self._seed - self._gamma * jnp.asarray(count).astype(_U32)

    def split(self) -> "Draws":
        """An independent stream."""
        # A CPU's compile time grows exponentially with a chain of mixers in one kernel.
        cut = by_platform(lax.optimization_barrier, lambda same: same)
        seed, gamma = cut((self.words(), self.words()))
        return Draws(seed, gamma, self.dtype)

    def skipping(self, count: ArrayLike) -> "Draws":
        """This stream from its word number `count`, which may be traced."""
        skipped = self._gamma * jnp.asarray(count).astype(_U32)
        return Draws(self._seed + skipped, self._gamma, self.dtype)

    def spaced(self) -> "Draws":
        """This stream from its start, with draws that do not depend on the earlier ones' sizes."""
        spaced = Draws(self._seed, self._gamma, self.dtype)
        spaced._spacing = _SPACING
        return spaced

    def fork(self, index: ArrayLike) -> "Draws":
        """Stream number `index` of this one's family. It takes no words, so it can be repeated."""
        counter = jnp.asarray(index).astype(_U32)
        return self._scrambled(self._seed, self._gamma + counter * _GOLDEN, self.dtype)

    def true_per_run(self) -> Array:
        """True, in an array that `vmap` batches as it does the keys."""
        return self._gamma != 0

    def key(self) -> Array:
        """A fresh key for `jax.random`, for distributions that are not here."""
        return jax.random.wrap_key_data(self.words((2,)), impl="threefry2x32")

    def _fraction(self, integer: Array, bits: int) -> Array:
        # Signed conversion is one instruction; unsigned is not on most CPUs.
        return (integer.astype(jnp.int32).astype(self.dtype) + 0.5) * 2.0**-bits

    def uniform(self, shape: Shape = (), low: Any = 0.0, high: Any = 1.0) -> Array:
        """Uniform on the open interval, with 23 random bits in float32 and 31 in float64."""
        bits = 31 if self.dtype == np.float64 else 23
        return low + (high - low) * self._fraction(self.words(shape) >> _U32(32 - bits), bits)

    def uniform_pair(self, shape: Shape) -> tuple[Array, Array]:
        """Two uniform arrays of 16 bits each for the price of one: enough for coefficients."""
        words = self.words(shape)
        return self._fraction(words >> _U32(16), 16), self._fraction(words & _U32(0xFFFF), 16)

    def normal(self, shape: Shape = ()) -> Array:
        return to_normal(self._fraction(self.words(shape) >> _U32(9), 23))

    def direction(self, shape: Shape) -> Array:
        """Unit vectors along the last axis."""
        vectors = stored(self.normal(shape))  # or a GPU takes twenty seconds to compile it
        return vectors / jnp.linalg.norm(vectors, axis=-1, keepdims=True)

    def integers(self, shape: Shape, count: ArrayLike) -> Array:
        """Uniform on 0 .. count - 1."""
        return lax.rem(self.words(shape), jnp.maximum(count, 1).astype(_U32)).astype(jnp.int32)

    def distinct(
        self, shape: Shape, count: ArrayLike, picks: int, other_than: Array | None = None
    ) -> list[Array]:
        """`picks` index arrays below `count` that differ from each other, element by element."""
        taken = [] if other_than is None else [other_than]  # kept in ascending order
        chosen = []
        for _ in range(picks):
            pick = self.integers(shape, count - len(taken))
            for earlier in taken:
                pick = pick + (pick >= earlier).astype(pick.dtype)
            chosen.append(pick)
            for place, earlier in enumerate(taken):
                taken[place], pick = jnp.minimum(earlier, pick), jnp.maximum(earlier, pick)
            taken.append(pick)
        return chosen


def to_normal(uniform: Array) -> Array:
    """The standard normal quantile of uniform draws of at most 23 bits.

    Single precision holds them exactly, and its quantile costs a sixth of double's.
    """
    centred = (2 * uniform - 1).astype(jnp.float32)

    def in_one_row(centred: Array) -> Array:
        """A CPU takes twice as long over short rows."""
        return lax.optimization_barrier(lax.erf_inv(centred.ravel())).reshape(centred.shape)

    has_rows = centred.ndim > 1 and centred.shape[-1] > 1
    inverse = by_platform(in_one_row, lax.erf_inv) if has_rows else lax.erf_inv
    return math.sqrt(2) * inverse(centred).astype(uniform.dtype)
