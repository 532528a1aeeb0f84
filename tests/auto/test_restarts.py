"""Where the local searches of the default begin, and when a chain of them ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import changed, flat, new_search

import jaxswarm as js
from jaxswarm.auto.evidence import Evidence
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("starts", [0, 1, 2])
@pytest.mark.parametrize("differentiable", [True, False])
def test_the_first_local_searches_begin_at_the_callers_points(starts, differentiable):
    x0 = np.array([[1.0, 2], [3, -4]])[:starts] if starts else None

    @jax.jit
    def begun():
        search = new_search(x0=x0)
        search.problem = search.problem if differentiable else search.problem.of_values()
        search.evaluate(jnp.array([0.5, 0.25]))
        return flat(LocalSearches(QuasiNewton(), 5).start(search, None, 0))

    runs = jax.tree.map(np.asarray, begun())
    given = [[0.5, 0.25], [1, 2], [3, -4]][: [int(not differentiable), 1, 3][starts]]
    assert [x for x in runs.trial.tolist() if x[1] * 4 % 1 == 0] == given
    assert runs.independent.tolist() == [not starts or i >= len(given) for i in range(5)]
    assert np.all(runs.active & runs.is_original & ~runs.adopted)
    assert runs.settled.value == np.inf


def test_a_chain_goes_on_until_it_runs_out_or_confirms_the_best():
    @jax.jit
    def reviewed():
        box = js.Box(0, 9, 2, integer=[True, False])
        search, strategy = (
            new_search(jnp.sum, box, inequality=lambda x: -x[0]),
            LocalSearches(QuasiNewton(), 6),
        )
        runs, place = strategy.start(search, None, 0), jnp.arange(6)
        ends = search.evaluate(jnp.stack([place + 1.0, place + 1.0], axis=1))
        chain = runs.slots.chain._replace(failures=jnp.int32(3 * (place == 2)))
        chain = chain._replace(best=ends[1].repeat(6).only(place == 2))
        flags = {"active": place == 3, "independent": place < 4}
        runs = changed(runs, best=ends, chain=chain, settled=ends[0], **flags)
        return strategy.review(search, runs, Evidence.empty(search, 1).tolerances(search))

    runs, ends = reviewed()
    assert ends.ended.tolist() == [True, False, True, False, True, True]
    assert ends.points.value.tolist() == [2, np.inf, 4, 8, 10, 12]
    assert runs.slots.chain.best.value[1] == 4 and flat(runs).trial[1, 1] == 2
