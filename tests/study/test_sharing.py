"""Cells that differ in a method's sizes, and share a program."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, bowl
from jax import lax

import jaxswarm as js
from jaxswarm.study import grouping

SIZES = {"school_size": [1, 2, 5], "relinks": [0, 3]}


def terraces(x):
    """It has ties and failures, whose order a padded school must keep."""
    return jnp.where(x[0] > -1, jnp.round(bowl(x)), jnp.nan)


def widths(study):
    """The number of cells that share each program."""
    return list(
        map(len, grouping.sharing_a_program(grouping.padded(dict(enumerate(study._tasks)))))
    )


@pytest.mark.parametrize(
    "problem",
    [
        js.suite.Benchmark("terraces", terraces, BOX),
        js.suite.Benchmark("fenced", bowl, BOX, inequality=lambda x: x[0] - x[1]),
    ],
    ids=lambda problem: problem.name,
)
def test_a_sweep_over_sizes_is_one_program_whose_cells_are_solves(problem, x64):
    options = {"runs": 4, "iterations": 4}
    study = js.Study(js.PSS(10, 3), problem, settings=SIZES, history=True, **options)
    assert widths(study) == [6]
    cells = study.run(progress=False).cells
    for cell, size, relinks in ((cells[1], 1, 3), (cells[2], 2, 0)):
        method, options["inequality"] = js.PSS(10, 3, size, relinks), problem.inequality
        alone = js.solve(problem.fun, BOX, method, history="best", **options).runs
        np.testing.assert_array_equal(cell.history_evaluations, alone.history.evaluations)
        np.testing.assert_allclose(cell.history_mean, alone.history.mean, rtol=1e-9)
        np.testing.assert_allclose(cell.x, alone.x, rtol=1e-9)


def test_the_cells_of_a_space_with_a_start_are_solves_too(x64):
    space, options = js.Around(np.ones(2), 1.0), {"runs": 3, "iterations": 2}
    problem, sizes = js.suite.Benchmark("around", bowl, space), {"school_size": [2, 5]}
    table = js.Study(js.PSS(10, 3), problem, settings=sizes, **options).run(progress=False)
    alone = js.solve(bowl, space, js.PSS(10, 3, 2), **options).runs
    np.testing.assert_allclose(table.cells[0].x, alone.x, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"evaluations": 5000},
        {"iterations": 4, "stop": js.Stop(movement=0.01)},
        {"iterations": 1000, "runs": 1000},
    ],
    ids=["sizes pace the budget", "a rule would see the padding", "padding does not pay"],
)
def test_sizes_that_compile_apart(options, as_on_a_cpu):
    study = js.Study("pss", "sphere", settings={"school_size": [2, 9]}, **options)
    assert widths(study) == [1, 1]


def test_each_size_that_joins_may_idle_as_long_as_its_own_program_would_compile():
    """Only all of them together idle for longer than that."""
    options = {"settings": {"school_size": [6, 7, 8, 9]}, "iterations": 50, "runs": 1000}
    assert len(widths(js.Study("pss", js.suite.get("sphere", 2), **options))) == 1


def test_an_objective_that_may_be_expensive_is_not_padded():
    def looping(x):
        return lax.fori_loop(0, 10**6, lambda _, value: jnp.cos(value), bowl(x))

    for fun in (looping, lambda x: jnp.mean(jnp.cos(bowl(x) * np.arange(1e6)))):
        problem = js.suite.Benchmark("dear", fun, BOX)
        study = js.Study("pss", problem, settings={"school_size": [2, 9]}, iterations=4)
        assert widths(study) == [1, 1]
