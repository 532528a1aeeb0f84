"""The small linear systems of a fit's steps."""

import jax
import numpy as np
import pytest

from jaxswarm.numerics.quadratic import solve_definite


@pytest.mark.parametrize("count", [1, 3, 8, 9])
def test_a_scaled_system_is_solved_as_well_as_its_condition_allows(count, x64):
    random = np.random.default_rng(count)
    roots = random.normal(size=(20, count, count)) * np.geomspace(1, 1e-4, count)
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    matrices, truths = roots @ roots.mT, random.normal(size=(20, count))
    solve = jax.jit(jax.vmap(solve_definite))
    found = solve(matrices, np.einsum("kij,kj->ki", matrices, truths))
    errors = np.linalg.norm(found - truths, axis=1) / np.linalg.norm(truths, axis=1)
    assert np.all(errors <= 4 * count * np.finfo(float).eps * np.linalg.cond(matrices))
    matrices[:, -1, -1] = -1
    assert np.isnan(solve(matrices, truths)).all()
