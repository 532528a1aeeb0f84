"""The local solvers end where SciPy can gain no more, however they get their derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search
from scipy import optimize

import jaxswarm as js
from jaxswarm.fitting.marquardt import Marquardt
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.methods.local.solvers.sqp import SQP

pytestmark = pytest.mark.usefixtures("x64_in_every_thread")
LOWER, UPPER = np.array([-4.0, -6, -1]), np.array([12.0, 2, 4])
STARTS, T = 20, np.linspace(0, 1, 7)


def wavy(x, xp=np):
    """It has many minima, and some lie on the bounds."""
    bowl = (x[0] - 1) ** 2 / 9 + (x[1] + 0.3 * x[0] * x[2]) ** 2 + x[2] ** 2 / 4
    return 5 + bowl + 3 * xp.sin(1.5 * x[0] + x[2])


def residuals(p, xp=np):
    return p[0] * xp.exp(p[1] * T) + xp.sin(3 * p[2] * T) - 3 * np.exp(-2 * T) - np.cos(9 * T)


def ball(x):
    return x @ x - 9


def printed(values):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values)


def ends(solver, fun, options):
    def run():
        search = new_search(fun, js.Box(LOWER, UPPER), **options)
        runs = solver.init(search, search.scatter((STARTS,)))
        return search.loop_while(
            lambda r: jnp.any(r.active), lambda r: solver.step(search, r), runs
        )

    return np.asarray(jax.jit(run)().best.x)


SOLVERS = {
    "BFGS": (QuasiNewton(), wavy, {}),
    "SQP": (SQP(), wavy, {"inequality": ball}),
    "LM": (Marquardt(), residuals, {"_evaluator": Residuals.of("linear", 1.0)}),
}
# Only a fit can count a host function's residuals, so `tests/fitting` has those cases.
CASES = [(name, way) for name in SOLVERS for way in ("JAX", "differences")]
CASES += [(name, way) for name in ("BFGS", "SQP") for way in ("host", "six digits")]


@pytest.mark.parametrize(("name", "way"), CASES)
def test_the_best_ends_are_local_minima(name, way):
    solver, fun, options = SOLVERS[name]
    if way in ("JAX", "differences"):
        given, options = (lambda x: fun(x, jnp)), options | {"gradients": way == "JAX"}
    else:
        given = js.host(lambda x: printed(fun(x)) if way == "six digits" else fun(x))

    def value(x):
        return np.sum(fun(x) ** 2) if fun is residuals else fun(x)

    constraints = [{"type": "ineq", "fun": lambda x: -ball(x)}] * ("inequality" in options)
    gains = []
    # A search that is far behind the best one may give up early.
    for x in sorted(ends(solver, given, options), key=value)[: STARTS // 4]:
        near = np.c_[np.maximum(x - 0.1, LOWER), np.minimum(x + 0.1, UPPER)]
        best = optimize.minimize(
            value, x, method="SLSQP", bounds=near, constraints=constraints, tol=1e-14
        )
        gains.append(value(x) - best.fun)
        assert not constraints or ball(x) <= 0
    assert max(gains) < (1e-3 if way == "six digits" else 1e-6)


def test_sqp_forgets_the_curvature_of_a_steep_side(optimized):
    """The problem is convex, so each local search can reach the one minimum."""

    def steep(x):
        return 100 + x[0] ** 6 + x[1] ** 4 + x[1] ** 2 + jnp.sum((x[2:] - 1) ** 2)

    with jax.enable_x64(False):
        result = js.solve(steep, js.Box(-30, 30, 5), inequality=lambda x: 1 - x[0], key=0)
    hits, ended = np.ravel(result.runs.evidence)
    assert hits > 0.7 * ended
    assert float(result.fun) == pytest.approx(101)
