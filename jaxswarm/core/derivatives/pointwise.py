"""Derivatives outside a search, in the user's units, for the analysis of an answer.

These are worth many evaluations, so their finite differences search for the best steps and
estimate their own errors. The code runs in NumPy after an eager call, and in JAX under `jit`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxswarm.core.derivatives.kinds import Hessian, Jacobian, Quadratic
from jaxswarm.core.derivatives.stencils import Stencil, searched_hessian
from jaxswarm.core.derivatives.step_search import MOST_ROUNDS, searched_jacobian
from jaxswarm.core.scoring.quantities import VALUE, Outputs, Quantity
from jaxswarm.numerics.arrays import AnyArray, is_traced, namespace
from jaxswarm.numerics.geometry import matmul
from jaxswarm.problem.problem import Problem

_STEP = 1e-4  # of a variable's size, for a first try
_ROUNDINGS = 30
_HESSIAN_ERROR = 1e-4  # of one by differences
_MOST_RISE = 1.5  # at one standard error, where a parabola rises by 0.5


class Evaluate(Protocol):
    """For a fixed number of points: their `Points`, a quantity, and the evaluations spent."""

    def __call__(self, x: Any, most: Any = None, where: Any = None) -> Any: ...

    def with_retries(self, x: Any, most: Any = None, where: Any = None) -> Any: ...


MakeEvaluate = Callable[[Problem, Quantity[Any], int], Evaluate]


class Measured(NamedTuple):
    outputs: Any  # of the objective
    derivative: Any
    accuracy: float  # its least relative error
    errors: AnyArray | None = None  # an estimate of those of a Jacobian by differences
    steps: Any = 0  # of each variable, over which its differences were clearest


def has_exact_derivatives(problem: Problem) -> bool:
    return "objective" not in problem.host_roles and problem.objective.code.has_forward_mode


class Jacobians:
    """Of the objective's outputs, with a row for each variable.

    Making one starts the compiler. Each point takes at most `allowance` black-box calls.
    """

    _quantity: Quantity[Any] = Jacobian(forward=True)
    least_rounds = 1

    @staticmethod
    def probes(variables: int) -> int:
        """The calls in one round of differences."""
        return 1 + 2 * variables

    def __init__(self, problem: Problem, make: MakeEvaluate, allowance: int | None = None) -> None:
        self._is_black_box, layout = "objective" in problem.host_roles, problem.encoding.layout
        self._axes, self._log = layout.continuous, layout.log
        # Only a black-box function must be kept from infeasible points.
        problem = problem if self._is_black_box else problem.without_constraints()
        self._problem = problem = problem.replace(encoding=problem.encoding.of_values())
        self._is_exact = has_exact_derivatives(problem) and bool(self._axes.any())
        self._probes = self.probes(int(self._axes.sum()))
        self.allowance = allowance or MOST_ROUNDS * self._probes
        self._by_values = functools.partial(make, problem, Outputs(), self._probes)
        self._evaluate = make(problem, self._quantity, 1) if self._is_exact else self._by_values()
        #: The black-box calls so far.
        self.calls: Any = 0

    def outputs_at(self, x: np.ndarray) -> Any:
        """None where a constraint keeps the function from being called."""
        _, found, paid = self._evaluate(np.tile(x, (1 if self._is_exact else self._probes, 1)), 1)
        self.calls += paid * self._is_black_box
        return jax.tree.leaves(found)[0][0] if paid else None

    def at(self, x: Any, normals: Any, is_equality: np.ndarray) -> Measured:
        """Differences stay feasible for the active constraints, which have these `normals`."""
        eps = float(np.finfo(x.dtype).eps)
        if self._is_exact:
            outputs, rows = self._evaluate(x[None]).found
            if is_traced(rows) or np.isfinite(rows).all() or not np.isfinite(outputs).all():
                return Measured(outputs[0], rows[0], _ROUNDINGS * eps)
        share = max(_STEP, eps ** (1 / 3))
        evaluate = self._by_values() if self._is_exact else self._evaluate
        given = x, share, self._log, normals, is_equality, self.allowance
        with np.errstate(all="ignore"):
            outputs, rows, errors, steps, calls = searched_jacobian(self._problem, evaluate, *given)
        self.calls += calls * self._is_black_box
        return Measured(outputs, rows, 10 * share**2, errors, steps)


class Hessians(Jacobians):
    """The gradient and the Hessian of a negative log-likelihood, which is the outputs' sum."""

    _quantity, least_rounds = Hessian(), 3

    @staticmethod
    def probes(variables: int) -> int:
        return 2 + variables * (variables + 1)

    def __init__(self, problem: Problem, make: MakeEvaluate, allowance: int | None = None) -> None:
        super().__init__(problem, make, allowance)
        self._single = make(self._problem, Outputs(), 1)
        if self._is_exact:
            self._beside = make(self._problem, VALUE, 2 * problem.dim)

    def outputs_at(self, x: np.ndarray) -> Any:
        _, terms, paid = self._single(x[None])
        self.calls += paid * self._is_black_box
        return terms[0] if paid else None

    def at(self, x: Any, normals: Any, is_equality: np.ndarray) -> Measured:
        _, (terms,), paid = self._single.with_retries(x[None], self.allowance)
        encoding, least = self._problem.encoding, _ROUNDINGS * float(np.finfo(x.dtype).eps)
        if self._is_exact:
            gradient, hessian = (part[0] for part in self._evaluate(x[None]).found)
            free = self._axes & (encoding.least < encoding.most)
            if is_traced(hessian) or np.isfinite(hessian[free][:, free]).all():
                return Measured(terms, Quadratic(gradient, self._checked(x, hessian, terms)), least)
        evaluate = self._by_values() if self._is_exact else self._evaluate
        given = x, terms, paid, self.allowance, self._is_black_box
        with np.errstate(all="ignore"):
            model, steps, calls = searched_hessian(self._problem, evaluate.with_retries, *given)
        self.calls += calls * self._is_black_box
        return Measured(terms, model, max(least, _HESSIAN_ERROR), None, steps)

    def _checked(self, x: AnyArray, hessian: AnyArray, terms: AnyArray) -> Any:
        """With NaN for a curvature that says far too little of the rise within one error, as where
        the likelihood has kinks.
        """
        xp, own = namespace((x, hessian, terms)), hessian.diagonal()
        steps = xp.diag(xp.where(own > 0, own, np.inf) ** -0.5 * self._axes)
        values = self._beside(x[None] + xp.concatenate([steps, -steps])).points.value
        rises = xp.where(values < np.inf, values - xp.sum(terms), 0).reshape(2, -1)
        rounding = 30 * np.finfo(x.dtype).eps * xp.sum(xp.abs(terms))
        return xp.where(xp.diag(xp.min(rises, axis=0) > _MOST_RISE + rounding), np.nan, hessian)


def quadratic_models(
    problem: Problem,
    evaluate: Evaluate,
    stencil: Stencil,
    steps: AnyArray,
    x: AnyArray,
    where: Any,
    most: Any,
) -> tuple[AnyArray, Quadratic, AnyArray]:
    """By differences over fixed steps, at rows of points: values, their models and the calls.

    A stencil without pairs is for residuals, and gives Gauss-Newton models. A value is inf if one
    of its probes has failed, and NaN if the `most` calls were not enough.
    """
    xp, encoding = namespace((x, steps)), problem.encoding
    probes = stencil.probes(x, steps, (encoding.lower, encoding.upper)).astype(x.dtype)
    wanted = xp.repeat(where, stencil.size)
    points, outputs, paid = evaluate.with_retries(probes.reshape(-1, x.shape[1]), most, wanted)
    values = points.value.reshape(len(x), -1)
    if stencil.has_pairs:
        model = stencil.of_values(probes, values)
    else:
        outputs = outputs.reshape(len(x), stencil.size, -1)
        roots = problem.evaluator.weights(outputs[:, 0]) ** 0.5
        rows = stencil.jacobian(probes, outputs) * roots[:, None]
        gradient = 2 * xp.sum(rows * (roots * outputs[:, 0])[:, None], axis=-1)
        model = Quadratic(gradient, 2 * matmul(rows, xp.swapaxes(rows, 1, 2)))
    value = xp.where(xp.all(values < np.inf, axis=1), values[:, 0], np.inf)
    return xp.where(paid < xp.sum(wanted), np.nan, value), model, paid
