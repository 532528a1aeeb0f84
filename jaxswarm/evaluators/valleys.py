"""One value, of which every minimum is wanted."""

from dataclasses import dataclass
from typing import Any

import jax

from jaxswarm.problem.evaluator import Evaluator


@jax.tree_util.register_static
@dataclass(frozen=True)
class Valleys(Evaluator):
    def kept(self, method: Any, memory: Any) -> tuple[Any, ...]:
        return method.found(memory)
