"""Taking jaxprs apart."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from jaxswarm.numerics.internals import Jaxpr, jaxprs_in_params


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every equation, with those inside loops, branches and jitted calls."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def primitives_of(jaxpr: Any) -> frozenset[str]:
    return frozenset(equation.primitive.name for equation in equations(jaxpr))


def most_passes(jaxpr: Any) -> float:
    """How often the loops make one equation run, at most; infinite if that is not known."""

    def passes(equation: Any) -> float:
        name, inner = equation.primitive.name, jaxprs_in_params(equation.params)
        if name == "while":
            return math.inf
        own = max(equation.params["length"], 1) if name == "scan" else 1
        return own * max(map(most_passes, inner), default=1)

    return max(map(passes, jaxpr.eqns), default=1)


def part_of(parent: Any, inputs: Sequence[Any], outputs: Sequence[Any], steps: Any) -> Jaxpr:
    """A jaxpr without constants, made of some of the parent's variables and equations."""
    effects = frozenset().union(*(step.effects for step in steps))
    return Jaxpr((), inputs, outputs, steps, effects, parent.debug_info.with_unknown_names())
