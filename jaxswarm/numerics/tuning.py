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


tuning = Tuning()
