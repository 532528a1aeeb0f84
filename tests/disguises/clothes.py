"""The disguises. An *outfit* has those that change the code, and a *cut* those that are numbers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

NAMES = "abcd"


class Outfit(NamedTuple):
    door: str
    problem: str
    way: str = "plain"  # or jit, vmap or host
    is_single: bool = False
    has_dicts: bool = False
    is_open: bool = False
    is_fenced: bool = False  # whether a lower limit is a constraint
    digits: int = 17  # of a host function
    failing: float = 0  # the share of its calls
    platform: str = "cpu"

    @classmethod
    def drawn(cls, random, door, problem):
        def chance(share):
            return bool(random.uniform() < share)

        way = str(random.choice(["plain", "jit", "vmap", "host"], p=[0.45, 0.15, 0.1, 0.3]))
        on_host = way == "host"
        flags = chance(0.5), chance(0.3), chance(0.15), chance(0.15)
        digits, failing = 6 if on_host and chance(0.4) else 17, 0.1 * (on_host and chance(0.3))
        return cls(door, problem, way, *flags, digits, failing, "gpu" if chance(0.15) else "cpu")

    def __str__(self):
        changed = {k: v for k, v in self._asdict().items() if v != self._field_defaults.get(k, v)}
        return " ".join([self.door, self.problem, *(f"{k}={v}" for k, v in changed.items())])


class Cut(NamedTuple):
    """The caller's variables are `origin + unit * q`, and the values `offset + scale * f(q)`."""

    unit: Any
    origin: Any
    scale: Any
    offset: Any
    side_scale: Any
    looseness: Any  # by which the limits are farther from 0

    @classmethod
    def drawn(cls, random, dim):
        def power(share, least, most, size=()):
            return 10 ** (random.uniform(least, most, size) * (random.uniform() < share))

        unit, scale = power(0.3, -20, 20, dim) * np.ones(dim), power(0.3, -20, 20)
        origin = (power(0.25, 0, 4, dim) - 1) * random.choice([-1, 1], dim) * unit
        some = (random.uniform(size=dim) < 0.6) | (random.uniform() < 0.3)
        looseness = power(0.35, 0, 8) ** some
        return cls(
            unit, origin, scale, (power(0.2, 0, 3) - 1) * scale, power(0.5, -20, 20), looseness
        )

    def __str__(self):
        parts = {"unit": self.unit, "origin": self.origin / self.unit, "scale": self.scale}
        parts |= {
            "offset": self.offset / self.scale,
            "side": self.side_scale,
            "loose": self.looseness,
        }
        with np.printoptions(formatter={"float": "{:.2g}".format}):
            return " ".join(f"{name}={np.array2string(np.array(v))}" for name, v in parts.items())


def packed(outfit, row):
    return dict(zip(NAMES, row, strict=False)) if outfit.has_dicts else row


def unpacked(xp, x):
    """With any leading axes."""
    return xp.stack([x[name] for name in sorted(x)], axis=-1) if isinstance(x, dict) else x


def plain(xp, x, cut):
    return (unpacked(xp, x) - cut.origin) / cut.unit


def arguments(outfit, cut, lower, upper, random):
    """The limits, and a start if they are open."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    start = cut.origin + cut.unit * random.uniform(lower, upper)
    looseness = np.inf if outfit.is_open else cut.looseness
    if outfit.is_fenced:
        lower[0] -= upper[0] - lower[0]
    lower, upper = np.where(lower < 0, lower * looseness, lower), upper * looseness
    limits = [packed(outfit, cut.origin + cut.unit * limit) for limit in (lower, upper)]
    return limits, packed(outfit, start) if outfit.is_open else None


def as_function(outfit, fun, random):
    """`fun(xp, shown, x, *args)` passes what a simulator would print through `shown`."""
    if outfit.way != "host":
        return lambda x, *args: fun(jnp, lambda values: values, x, *args)

    def shown(values):
        return np.vectorize(lambda value: float(f"{value:.{outfit.digits}g}"))(values)

    def simulator(x, *args):
        if random.uniform() < outfit.failing:
            raise RuntimeError("the licence server is busy")
        with np.errstate(all="ignore"):
            return fun(np, shown if outfit.digits < 17 else np.asarray, x, *args)

    return js.host(simulator, errors="skip" if outfit.failing else "raise")


def as_call(outfit, call):
    """`call(key, limits, start, args)` in the outfit's way. Open limits cannot be traced."""
    if outfit.way in ("plain", "host"):
        return call
    compiled = {}

    def staged(key, limits, start, args):
        fixed = limits if outfit.is_open else None

        def one(key, limits, start, args):
            return call(key, fixed or limits, start, args)

        def two(key, *rest):
            both = jax.vmap(one, (0, None, None, None))(key + np.arange(2), *rest)
            return jax.tree.map(lambda leaf: leaf[1], both)

        name = repr(fixed)
        compiled.setdefault(name, jax.jit(one if outfit.way == "jit" else two))
        return compiled[name](key, None if fixed else limits, start, args)

    return staged
