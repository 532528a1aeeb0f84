"""What kind of thing the objective returns. Each entry point hands the engine one of these."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.inputs.advice import USE_ANOTHER_ENTRY_POINT
from jaxswarm.numerics.arrays import AnyArray
from jaxswarm.problem.arrangement import Arrangement
from jaxswarm.problem.layout import is_number_list
from jaxswarm.problem.returns import check_kind, host_array, host_value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evaluator:
    """One value. A subclass says how other outputs are read, and what value ranks them."""

    #: The fewest outputs beside the value. If there are any, only a call shows a host's number.
    least_outputs: ClassVar[int] = 0
    #: Whether the point of minimum is the answer.
    has_best: ClassVar[bool] = True
    #: Whether the derivatives at a point hold one of each output for each variable.
    is_wide: ClassVar[bool] = False

    @property
    def identity(self) -> tuple[Any, ...]:
        """What stored runs know it by."""
        return ()

    def value(self, outputs: Any) -> Any:
        return outputs

    def wants_forward_mode(self, dim: int) -> bool:
        """For the value's gradient. It costs more, but has derivatives at singular points too."""
        return False

    def check(self, outputs: int) -> None:
        """Raise if the function cannot have so many."""

    def read(self, returned: Array | None) -> tuple[Arrangement | None, Any]:
        """The checked outputs of a function in JAX."""
        leaves = check_kind(returned, "objective", jnp.asarray)
        if len(leaves) > 1 or leaves[0].size != 1:
            raise ValueError(
                "the objective must return a scalar, shape (), but returned shape "
                f"{jax.tree.map(jnp.shape, returned)}. {USE_ANOTHER_ENTRY_POINT}"
            )
        return None, jnp.reshape(leaves[0], ())

    def read_from_host(self, returned: Any, count: int | None) -> tuple[Arrangement | None, Any]:
        """The value and then any outputs, for one point or in a row for each of `count`."""
        return None, host_value(returned) if count is None else host_value(returned, count)[:, None]

    def witnessed(self, method: Any, memory: Any) -> Any:
        """If a value does not tell all: feasible positions, and each one's value and outputs."""
        return None


@dataclass(frozen=True)
class VectorEvaluator(Evaluator):
    """Any pytree of numbers, which the search sees as one vector."""

    least_outputs: ClassVar[int] = 1

    def read(self, returned: Any) -> tuple[Arrangement | None, Any]:
        return self.arranged(returned, jnp.asarray)

    def arranged(self, returned: Any, as_array: Any) -> tuple[Arrangement, AnyArray]:
        return Arrangement.of(returned, as_array)

    def read_from_host(
        self, returned: Any, count: int | None
    ) -> tuple[Arrangement | None, np.ndarray]:
        if count is not None:
            each = (jax.tree.map(lambda a, i=i: a[i], returned) for i in range(count))
            rows = [
                self.read_from_host(r, None) for r in (returned if type(returned) is list else each)
            ]
            if len(sizes := {len(row) - 1 for _, row in rows}) > 1:
                raise ValueError(
                    f"the function returned {min(sizes)} numbers, and now {max(sizes)}"
                )
            return rows[0][0], np.array([row for _, row in rows])
        returned = np.array(returned) if is_number_list(returned) else returned
        arrangement, outputs = self.arranged(returned, host_array)
        self.check(len(outputs))
        with np.errstate(all="ignore"):
            return arrangement, np.append(self.value(outputs.astype(float)), outputs)
