"""Loops and branches whose bodies evaluate or draw."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import select
from jaxswarm.numerics.arrays import default_int
from jaxswarm.numerics.batching import most_of_any_run
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.platforms import chosen_platform, per_platform
from jaxswarm.numerics.random import Draws
from jaxswarm.problem.problem import Problem

Carry = TypeVar("Carry")
_WORTH_NARROWING = 10_000  # numbers that a narrower step must save, to repay its compiling


class Control:
    """The part of `Search` that carries the tally and fresh draws through JAX's control flow."""

    problem: Problem
    algorithm: Any
    draws: Draws
    tally: Tally
    limit: Any

    @property
    def exhausted(self) -> Array:
        return jnp.asarray(False) if self.limit is None else self.tally.evaluations >= self.limit

    @property
    def _skips_idle_work(self) -> bool:
        """Whether Python sees each evaluation, so that masked work is never free."""
        return self.problem.has_visible_calls or self.problem.is_told

    def _threaded(self, body: Callable[[Array, Carry], Carry]) -> Callable[..., Any]:
        """`body` as a function of `(index, (tally, carry))` with draws of its own."""
        family = self.draws.split()

        def threaded(index: Array, both: tuple[Tally, Carry]) -> tuple[Tally, Carry]:
            outer = self.draws, self.tally
            self.draws, self.tally = family.fork(index), both[0]
            carry = body(index, both[1])
            tally, (self.draws, self.tally) = self.tally, outer
            return tally, carry

        return threaded

    def loop(self, count: ArrayLike, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        """`lax.fori_loop` for a body that evaluates or draws."""
        threaded = self._threaded(lambda index, carry: body(index.astype(jnp.int32), carry))
        if isinstance(count, int) and count == 1:
            self.tally, carry = threaded(jnp.int32(0), (self.tally, carry))
            return carry
        if not self.problem.detached:
            self.tally, carry = lax.fori_loop(0, count, threaded, (self.tally, carry))
            return carry

        def packed(_: Array, loop: Packed) -> Packed:
            index, both = loop.open()
            return Packed.of((index + 1, threaded(index, both)))

        start = Packed.of((jnp.int32(0), (self.tally, carry)))
        _, (self.tally, carry) = lax.fori_loop(0, count, packed, start).open()
        return carry

    def loop_while(
        self,
        going: Callable[[Carry], Array],
        body: Callable[[Carry], Carry],
        carry: Carry,
        block: int = 1,
    ) -> Carry:
        """`lax.while_loop` for a body that evaluates or draws. It also ends with the budget.

        An accelerator asks whether to go on once in a `block` of passes. Those after the end have
        no effect.
        """
        threaded = self._threaded(lambda _, carry: body(carry))

        def proceed(both: tuple[Tally, Carry]) -> Array:
            outer, self.tally = self.tally, both[0]
            answer = going(both[1]) & ~self.exhausted
            self.tally = outer
            return answer

        def advance(loop: tuple[Array, tuple[Tally, Carry]]) -> tuple[Array, tuple[Tally, Carry]]:
            # Under `vmap` finished runs still run the body; a spent limit keeps host calls out.
            outer = self.limit
            if self.problem.has_visible_calls:
                self.limit = allowance_if(proceed(loop[1]), outer)
            both = threaded(*loop)
            self.limit = outer
            return loop[0] + 1, both

        def if_going(_: Array, loop: Any) -> Any:
            return loop[0] + 1, select(proceed(loop[1]), advance(loop)[1], loop[1])

        start = (jnp.int32(0), (self.tally, carry))
        if block == 1 or self._skips_idle_work or self.problem.detached:
            end = lax.while_loop(lambda loop: proceed(loop[1]), advance, start)
        else:
            end = lax.while_loop(
                lambda loop: most_of_any_run(proceed(loop[1])),
                lambda loop: lax.fori_loop(0, per_platform(1, block), if_going, loop),
                start,
            )
        self.tally, carry = end[1]
        return carry

    def when(
        self, condition: Array, body: Callable[[Carry], Carry], carry: Carry, short: bool = False
    ) -> Carry:
        """Apply `body` if `condition`. Unlike `lax.cond`, it is skipped if no run wants it.

        An accelerator always makes a `short` body and masks it, as asking would take longer.
        """
        if not short or self._skips_idle_work:
            return self.loop_while(
                lambda pending: pending[0],
                lambda pending: (jnp.asarray(False), body(pending[1])),
                (jnp.asarray(condition), carry),
            )[1]
        threaded = self._threaded(lambda _, carry: body(carry))
        wanted = condition & ~self.exhausted

        def masked(both: tuple[Tally, Carry]) -> tuple[Tally, Carry]:
            return select(wanted, threaded(0, both), both)

        if self.problem.detached:  # Python would have to wait for the condition
            outer, self.limit = self.limit, allowance_if(wanted, self.limit)
            (self.tally, carry), self.limit = masked((self.tally, carry)), outer
            return carry
        is_wanted = per_platform(most_of_any_run(wanted), True)
        self.tally, carry = lax.cond(is_wanted, masked, lambda both: both, (self.tally, carry))
        return carry

    def narrowed(self, needed: Array, capacity: int, body: Callable[[int], Carry]) -> Carry:
        """`body(capacity)`, for a population of which only the first `needed` rows are alive.

        Where it saves time, `body` gets fewer rows, though enough for every run. Its result must
        not depend on that. Draws do not, as long as the rows are their first axis.
        """
        numbers = self.algorithm.runs * self.problem.dim
        stays_wide = self._skips_idle_work or (self.problem.detached and chosen_platform() != "cpu")
        widths = [capacity] if stays_wide else _widths(capacity, numbers)
        family = self.draws.split()

        def branch(width: int) -> Callable[[Tally], tuple[Tally, Carry]]:
            def run(tally: Tally) -> tuple[Tally, Carry]:
                outer = self.draws, self.tally
                self.draws, self.tally = family.spaced(), tally
                result = body(width)
                tally, (self.draws, self.tally) = self.tally, outer
                return tally, result

            return run

        most = most_of_any_run(jnp.where(self.exhausted, 0, needed))
        fitting = jnp.sum(most <= jnp.asarray(widths[1:], most.dtype), dtype=jnp.int32)
        index = per_platform(fitting, 0) if len(widths) > 1 else 0
        self.tally, result = lax.switch(index, list(map(branch, widths)), self.tally)
        return result


def _widths(capacity: int, numbers: int) -> list[int]:
    """The falling widths to compile a step for, from its rows and the numbers in one."""
    widths = [capacity]
    while len(widths) < 3 and widths[-1] >= 12 and widths[-1] * numbers * 2 > 3 * _WORTH_NARROWING:
        widths.append(widths[-1] * 2 // 5 + 1)
    return widths


def allowance_if(active: Array, allowance: Any = None) -> Array:
    """`allowance` evaluations (any number if None) for an active run, and none for another."""
    ample = jnp.asarray(
        jnp.iinfo(default_int()).max if allowance is None else allowance, default_int()
    )
    return jnp.where(active, ample, 0)
