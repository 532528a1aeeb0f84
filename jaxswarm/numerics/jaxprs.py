"""Taking jaxprs apart."""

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


def part_of(parent: Any, inputs: Sequence[Any], outputs: Sequence[Any], steps: Any) -> Jaxpr:
    """A jaxpr without constants, made of some of the parent's variables and equations."""
    effects = frozenset().union(*(step.effects for step in steps))
    return Jaxpr((), inputs, outputs, steps, effects, parent.debug_info.with_unknown_names())
