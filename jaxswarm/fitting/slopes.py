"""The residuals and their slopes at one point, in the user's units."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.doors.visits import Visit
from jaxswarm.fitting.errors import Linearized
from jaxswarm.fitting.sides import holding, nearby
from jaxswarm.fitting.steps import Steps
from jaxswarm.kit.scoring.readings import Jacobian, Outputs, Reading
from jaxswarm.numerics.arrays import default_int, namespace
from jaxswarm.numerics.geometry import lengths, matmul
from jaxswarm.problem.problem import Problem

_STEP = 1e-4  # of a parameter's size, for a first try
_ROUNDINGS = 30
MOST_ROUNDS = 8  # of differences


class Slopes:
    """Making one starts the compiler, which then works beside the search.

    A host function is called at most `allowance` times for each point's slopes.
    """

    _reading: Reading[Any] = Jacobian(forward=True)
    least_rounds = 1

    @staticmethod
    def probes(parameters: int) -> int:
        """The calls in one round of differences."""
        return 1 + 2 * parameters

    def __init__(self, problem: Problem, settings: Any, allowance: int | None = None) -> None:
        self._on_host = "objective" in problem.host_roles
        self._axes = problem.encoding.layout.continuous
        self._in_jax = problem.replace(**dict.fromkeys(problem.host_roles))
        # Only a host function must be kept from infeasible points.
        problem = problem if self._on_host else problem.without_constraints()
        self._problem = problem = problem.replace(encoding=problem.encoding.of_values())
        self._is_exact = not self._on_host and problem.objective.code.has_forward_mode
        self._is_exact &= bool(self._axes.any())
        self._probes = self.probes(int(self._axes.sum()))
        self.allowance = allowance or MOST_ROUNDS * self._probes
        self._settings = settings
        self._by_values = functools.partial(Visit, problem, Outputs(), self._probes, settings)
        exact = functools.partial(Visit, problem, self._reading, 1, settings)
        self._visit = exact() if self._is_exact else self._by_values()
        #: The calls of a host function so far.
        self.calls: Any = 0

    def residuals_at(self, x: np.ndarray) -> Any:
        """None where a constraint keeps the function from being called."""
        _, found, paid = self._visit(np.tile(x, (1 if self._is_exact else self._probes, 1)), most=1)
        self.calls += paid * self._on_host
        return jax.tree.leaves(found)[0][0] if paid else None

    def at(self, x: Any) -> Linearized:
        sides, gaps, equal = nearby(self._in_jax, x)
        at = self._linearized(x, sides, equal)
        return at._replace(sides=holding(at, gaps))

    def _linearized(self, x: Any, sides: Any, equal: np.ndarray) -> Linearized:
        eps = float(np.finfo(x.dtype).eps)
        if self._is_exact:
            residuals, slopes = self._visit(x[None]).found
            xp = namespace(slopes)
            if xp is jnp or np.isfinite(slopes).all() or not np.isfinite(residuals).all():
                return Linearized(residuals[0], slopes[0], None, sides, _ROUNDINGS * eps)
        share = max(_STEP, eps ** (1 / 3))
        visit = self._by_values() if self._is_exact else self._visit
        with np.errstate(all="ignore"):
            residuals, slopes, doubts, steps = self._by_differences(visit, x, share, sides, equal)
        return Linearized(residuals, slopes, doubts, sides, 10 * share**2, steps=steps)

    def _by_differences(self, visit: Visit, x: Any, share: float, sides: Any, equal: Any) -> Any:
        """The residuals, their slopes, an estimate of the slopes' errors, and the steps."""
        problem, xp = self._problem, namespace((self._problem, x, sides))
        least, most = problem.encoding.least, problem.encoding.most
        width = xp.where(xp.isfinite(most - least), most - least, 1e4 * xp.maximum(xp.abs(x), 1))
        floor = xp.where(self._in_jax.encoding.layout.log, 0, 1e-10 * width)
        units = xp.minimum(share * xp.maximum(xp.abs(x), floor), width / 4) * self._axes
        ways, is_held = _directions(xp, sides * units[None], equal)
        ways = (ways[self._axes] * units[None]).astype(x.dtype)
        ahead, behind = (
            xp.min(xp.where(way > 0, most - x, least - x) / way, 1, where=way != 0, initial=np.inf)
            for way in (ways, -ways)
        )
        longest = xp.minimum(
            xp.where(is_held, ahead, xp.maximum(ahead, behind)) / 2,
            (width / xp.where(units > 0, units, 1))[self._axes] / 4,
        )

        def tried(carry: tuple[Steps, Any, Any]) -> tuple[Steps, Any, Any]:
            steps, here, calls = carry
            central = ~is_held & (steps.trial <= xp.minimum(ahead, behind))
            near = xp.where(central | is_held | (ahead > behind), steps.trial, -steps.trial)
            offsets = xp.stack([near, xp.where(central, -near, 2 * near)])[..., None] * ways[None]
            probes = xp.concatenate([x[None], (x + offsets).reshape(-1, len(x))])
            missing = ~xp.isfinite(here).all()
            wanted = xp.concatenate([missing[None], steps.trial > 0, steps.trial > 0])
            points, outputs, paid = visit(probes.astype(x.dtype), self.allowance - calls, wanted)
            here = xp.where(missing, outputs[0], here)
            outputs = xp.where(xp.isfinite(points.value)[:, None], outputs, np.nan)
            moves, changes = (
                (rows[1:] - centre[None]).reshape(2, len(ways), len(centre))
                for rows, centre in ((points.x, x), (outputs, here))
            )
            noise = lengths(here) / len(here) ** 0.5
            return steps.after(moves, changes, central, noise, longest), here, calls + paid

        def goes_on(carry: tuple[Steps, Any, Any]) -> Any:
            wanting = np.any(carry[0].trial > 0) or not np.isfinite(carry[1]).all()
            return wanting and carry[2] < self.allowance

        count = problem.objective.size
        steps = Steps.first(xp, xp.any(ways != 0, axis=1), len(x), count, x.dtype)
        carry: Any = steps, xp.full(count, np.nan, x.dtype), np.zeros((), default_int())
        if xp is jnp:
            carry = lax.fori_loop(0, MOST_ROUNDS, lambda _, old: tried(old), carry)
        for _ in range(2 * MOST_ROUNDS * (xp is np)):  # calls that fail take more
            carry = tried(carry) if goes_on(carry) else carry
        steps, here, calls = carry
        self.calls += calls * self._on_host
        units = xp.where(units > 0, units, 1)
        inverse = xp.linalg.pinv(steps.moves / units[None], rtol=1e-3) / units[:, None]
        # A direction that was still being tried, and has no slope, leaves its parameters unknown.
        unknown = xp.any(
            (ways != 0) & ((steps.trial > 0) & (steps.bend == np.inf))[:, None], axis=0
        )
        doubts = xp.where(unknown[:, None], np.nan, matmul(inverse, steps.doubts))
        clearest = xp.max(xp.abs(steps.moves) * steps.best[:, None], axis=0, initial=0)
        return here, matmul(inverse, steps.changes), doubts, clearest


def _directions(xp: Any, sides: Any, equal: np.ndarray) -> tuple[Any, Any]:
    """One for each variable, along the equalities; and whether an inequality holds the answer.
    They then all lead into the region that it allows.
    """
    sizes = lengths(sides)[:, None]
    rows = xp.nan_to_num(sides / xp.where(sizes > 0, sizes, 1))
    inward = -2 * xp.sum(xp.linalg.pinv(rows) * ~equal[None], axis=1)
    across = matmul(xp.linalg.pinv(rows[equal]), rows[equal])
    along = xp.eye(len(across), dtype=across.dtype) - across
    signs = xp.where(inward < 0, -1, 1).astype(along.dtype)
    return along * signs[:, None] + inward[None], xp.any(inward != 0)
