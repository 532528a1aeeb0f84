"""The transformations. A configuration fixes those that change the code, and an instance those
that are numbers.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

NAMES = "abcd"


class Configuration(NamedTuple):
    entry: str
    problem: str
    way: str = "plain"  # or jit, vmap or host
    is_single: bool = False
    has_dicts: bool = False
    is_open: bool = False
    has_constraint: bool = False  # whether a lower bound is a constraint
    digits: int = 17  # of a host function
    failing: float = 0  # the share of its calls
    platform: str = "cpu"

    @classmethod
    def drawn(cls, random, entry, problem):
        def chance(share):
            return bool(random.uniform() < share)

        way = str(random.choice(["plain", "jit", "vmap", "host"], p=[0.45, 0.15, 0.1, 0.3]))
        on_host = way == "host"
        flags = chance(0.5), chance(0.3), chance(0.15), chance(0.15)
        digits, failing = 6 if on_host and chance(0.4) else 17, 0.1 * (on_host and chance(0.3))
        return cls(entry, problem, way, *flags, digits, failing, "gpu" if chance(0.15) else "cpu")

    def __str__(self):
        changed = {k: v for k, v in self._asdict().items() if v != self._field_defaults.get(k, v)}
        return " ".join([self.entry, self.problem, *(f"{k}={v}" for k, v in changed.items())])


class Instance(NamedTuple):
    """The caller's variables are `origin + unit * q`, and the values `offset + scale * f(q)`."""

    unit: Any
    origin: Any
    scale: Any
    offset: Any
    constraint_scale: Any
    looseness: Any  # by which the bounds are farther from 0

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
            "constraint": self.constraint_scale,
            "loose": self.looseness,
        }
        with np.printoptions(formatter={"float": "{:.2g}".format}):
            return " ".join(f"{name}={np.array2string(np.array(v))}" for name, v in parts.items())


def packed(config, row):
    return dict(zip(NAMES, row, strict=False)) if config.has_dicts else row


def unpacked(xp, x):
    """With any leading axes."""
    return xp.stack([x[name] for name in sorted(x)], axis=-1) if isinstance(x, dict) else x


def plain(xp, x, instance):
    return (unpacked(xp, x) - instance.origin) / instance.unit


def arguments(config, instance, lower, upper, random):
    """The bounds, and a start if they are open."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    start = instance.origin + instance.unit * random.uniform(lower, upper)
    looseness = np.inf if config.is_open else instance.looseness
    if config.has_constraint:
        lower[0] -= upper[0] - lower[0]
    lower, upper = np.where(lower < 0, lower * looseness, lower), upper * looseness
    bounds = [packed(config, instance.origin + instance.unit * bound) for bound in (lower, upper)]
    return bounds, packed(config, start) if config.is_open else None


def as_function(config, fun, random):
    """`fun(xp, shown, x, *args)` passes what a simulator would print through `shown`."""
    if config.way != "host":
        return lambda x, *args: fun(jnp, lambda values: values, x, *args)

    def shown(values):
        return np.vectorize(lambda value: float(f"{value:.{config.digits}g}"))(values)

    def simulator(x, *args):
        if random.uniform() < config.failing:
            raise RuntimeError("the licence server is busy")
        with np.errstate(all="ignore"):
            return fun(np, shown if config.digits < 17 else np.asarray, x, *args)

    return js.host(simulator, errors="skip" if config.failing else "raise")


def as_call(config, call):
    """`call(key, bounds, start, args)` in the config's way. Open bounds cannot be traced."""
    if config.way in ("plain", "host"):
        return call
    compiled = {}

    def staged(key, bounds, start, args):
        fixed = bounds if config.is_open else None

        def one(key, bounds, start, args):
            return call(key, fixed or bounds, start, args)

        def two(key, *rest):
            both = jax.vmap(one, (0, None, None, None))(key + np.arange(2), *rest)
            return jax.tree.map(lambda leaf: leaf[1], both)

        name = repr(fixed)
        compiled.setdefault(name, jax.jit(one if config.way == "jit" else two))
        return compiled[name](key, None if fixed else bounds, start, args)

    return staged
