"""Choices that change speed and rounding only. `engine/hardware/compiler.py` makes them.

The layers below the engine read them here, and so need to know nothing of compilers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass
class Tuning:
    #: The most items to reduce in one operation where all pairs are compared.
    longest_reduction: int = 2**31
    #: The objective's jaxpr as it should run on so many points at once.
    rewrite_objective: Callable[[Any, int], Any] = lambda jaxpr, points: jaxpr
    #: `fun(matrix, ...)` for a function that factorises the matrix or solves with it.
    factorize: Callable[..., Any] = lambda fun, *arrays: fun(*arrays)
    #: `fun(x)` for a long elementwise formula.
    elementwise: Callable[[Any, Any], Any] = lambda fun, x: fun(x)
    #: Of two numbers that lead to the same result: the one that takes the least work, or the one
    #: that makes a loop's course independent of the data.
    thrifty_or_steady: Callable[[Any, Any], Any] = lambda thrifty, steady: thrifty
    #: The falling widths to compile a population's step for, from its rows and the numbers in one.
    widths: Callable[[int, int], list[int]] = lambda capacity, numbers: [capacity]


tuning = Tuning()
