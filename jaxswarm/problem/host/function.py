"""A host function as the compiled search sees it: a request."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import io_callback

from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.arrangement import Arrangement
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.host import workers
from jaxswarm.problem.host.calls import HostCall
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.requests import request


@dataclass(frozen=True)
class HostTask:
    """The request for one host function. `call` is None where the engine answers it itself."""

    role: str
    last: bool  # whether its answer completes the point's score
    width: int  # of an answer: the score, and the outputs
    shown: int  # of those numbers, the ones that the search gets
    remembers: bool  # whether a point that comes again gets its old answer, for nothing
    call: HostCall | None

    def call_back(self, batch_shape: tuple[int, ...], *operands: Any) -> list[Array]:
        """The answer under `jit`."""
        values, active, known, _, *traced = operands
        call, shape, dtype = self.call, (*batch_shape, active.shape[-1]), np.dtype(known.dtype)
        value_dtype = values.dtype
        assert call is not None

        # Callbacks run outside a local `enable_x64` block, so numbers cross as 32-bit words.
        def callback(words: Array, active: Any, *traced: Any) -> tuple[Any, Any]:
            rows = np.ascontiguousarray(words).view(value_dtype)
            rows = np.broadcast_to(rows, (*shape, rows.shape[-1]))
            active = np.broadcast_to(active, shape)
            scores = call.answer(rows, active, [np.asarray(a) for a in traced], self.shown)
            if dtype == np.float32:
                call.warn_if_harmed(scores[..., 0])
            with np.errstate(over="ignore"):
                return scores.astype(dtype)[..., None].view(np.uint32), active

        words = lax.bitcast_convert_type(values, jnp.uint32).reshape(*values.shape[:-1], -1)
        shapes = (
            jax.ShapeDtypeStruct((*shape, self.shown, dtype.itemsize // 4), jnp.uint32),
            jax.ShapeDtypeStruct(shape, bool),
        )
        answer, served = io_callback(callback, shapes, words, active, *traced)
        return [lax.bitcast_convert_type(answer, dtype).reshape(*shape, self.shown), served, served]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HostFunction:
    traced: tuple[Array, ...]
    call: HostCall | None = field(metadata={"static": True})
    cheap: bool = field(metadata={"static": True})
    workers: int = field(metadata={"static": True})
    skips: bool = field(metadata={"static": True})
    evaluator: Evaluator
    size: int = field(default=0, metadata={"static": True})  # outputs that the search sees

    differentiable = False
    has_effects = False

    @classmethod
    def bind(
        cls,
        wrapped: Host,
        role: str,
        encoding: Encoding,
        args: Any,
        slack: Any,
        evaluator: Evaluator,
    ) -> "HostFunction":
        traced = tuple(leaf for leaf in jax.tree.leaves(args) if is_traced(leaf))
        call = HostCall(wrapped, role, encoding, args, slack, evaluator)
        return cls(
            traced, call, wrapped.cheap, workers.count(wrapped.workers), wrapped.skips, evaluator
        )

    def with_outputs(self) -> "HostFunction":
        """A constraint that shows the search its signed values, and not only their violation."""
        return self if self.call is None else dataclasses.replace(self, size=self.call.size)

    @property
    def arrangement(self) -> Arrangement | None:
        """It is known once the function has been called."""
        return self.call.arrangement if self.call else None

    def scores(
        self,
        role: str,
        last: bool,
        values: Array,
        active: Array,
        known: Any,
        remembers: bool,
        with_outputs: bool,
    ) -> tuple[Array, Array, Array, Array]:
        """The objective's values or the constraints' violations at `(n, dim)` values, `active`
        as the host gave it back, any outputs, and which rows were new. `known` is the value and
        the violation so far.

        XLA runs callbacks that do not depend on each other in any order, or at once. Whatever uses
        the returned mask has to wait for this one.
        """
        task = HostTask(
            role, last, 1 + self.size, 1 + self.size * with_outputs, remembers, self.call
        )
        like = jax.ShapeDtypeStruct((len(values), task.shown), known[0].dtype), active, active
        answers, active, new = request(task, like, values, active, *known, *self.traced)
        return answers[:, 0], active, answers[:, 1:], new
