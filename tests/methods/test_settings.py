import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import BOX, bowl

import jaxswarm as js
from jaxswarm.core.points import Points
from jaxswarm.methods.swarm import topologies
from jaxswarm.methods.swarm.inertia import next_inertia

# For each method: a base on which every setting matters, and other values for each setting.
CHANGES = {
    "pss": (
        js.PSS(10),
        {"steps": 20, "schools": 3, "school_size": 4, "relinks": 3, "relink_steps": 3}
        | {"levy_scale": 0.1, "levy_exponent": 2.5, "pool": 3},
    ),
    "pso": (
        js.PSO(12, cognitive=2.1, social=2.1, topology="ring", clamp=0.5, inertia="fuzzy"),
        {
            "population": 13,
            "cognitive": (2.5, 0.5),
            "social": [1.0, np.linspace(1, 2, 12)],
            "neighbours": (1, 5),
        }
        | {"inertia": [0.5, optax.cosine_decay_schedule(0.9, 20)], "clamp": [0.05, (0.5, 0.01)]}
        | {"topology": ["wheel", "von_neumann", "clusters", "pyramid", "nearest"]}
        | {"constriction": 0.9, "asynchronous": True, "fuzzy_floor": -1e3},
    ),
    "bees": (
        js.Bees(),
        {"population": 9, "elite_sites": 1, "promising_sites": 0, "elite_bees": 5}
        | {"promising_bees": 2, "radius": (0.1, 0.1), "separation": 3.0, "form": "notes"},
    ),
    "abc": (js.ABC(), {"population": 9, "limit": 1}),
    "abc_annealing": (
        js.ABCAnnealing(),
        {"population": 5, "temperature": 1e-3, "cooling": 0.3, "final_temperature": 0.7}
        | {"noise": 0.9, "floor": 0.99, "mean_weight": 2.0, "damping": 5.0}
        | {"dance_threshold": 3.0, "radius": (0.1, 0.1), "probes": 1},
    ),
    "gwo": (
        js.GWO(),
        {"population": 9, "schedule": "quadratic", "anchor": "origin", "walls": "redraw"},
    ),
    "cat": (
        js.Cat(),
        {"population": 9, "seeking": 0.2, "copies": 3, "keep_self": False, "seeking_range": 0.5}
        | {"changed_share": 1.0, "acceleration": 0.01, "max_velocity": 0.5, "anchor": "origin"}
        | {"subsets": "independent"},
    ),
    "cat_randomized": (
        js.CatRandomized(patience=1),
        {"population": 3, "gradient": "best", "probes": 2, "step_size": (0.1, 0.1)}
        | {"probe_length": 2.0, "tracing_step": 0.5, "noise": 0.0, "momentum": (0.0, 0.1)}
        | {"patience": 4, "tracing_steps": 1},
    ),
    "bat": (
        js.Bat(),
        {"population": 9, "velocity_rule": "repel", "frequency": (0, 0.5), "loudness": (0.9, 1)}
        | {"loudness_decay": 0.1, "pulse_growth": 0.01, "tries": 1, "around": "flock"}
        | {"reach": (0.01, 0.01)},
    ),
    "cab": (
        js.CAB(),
        {"population": 20, "memory_size": 4, "move_probability": 0.3, "history_probability": 0.1}
        | {"perturbation": (0.01, 0.01), "separation": 0.4},
    ),
    "ga": (
        js.GA(),
        {"population": 9, "crossover": 0.1, "mutation": 0.6, "mutation_scale": (0.1, 0.1)}
        | {"elitism": False},
    ),
    "de": (
        js.DE(),
        {"population": 9, "strategy": "best1bin", "mutation": (0.2, 1), "crossover": 0.1},
    ),
    "gsa": (js.GSA(), {"population": 9, "gravity": 1.0, "decay": 2.0, "form": "program"}),
    "bfgs": (js.BFGS(), {"tolerance": 3.0}),
    "multistart": (js.Multistart(), {"tolerance": 3.0, "local_iterations": 1}),
    "grid": (js.Grid(9, block=100), {"points": (4, 5, 6), "passes": 2, "block": 50, "shares": 3}),
    "cmaes": (
        js.CMAES(sigma=1e-9),  # so small that it restarts at once
        {"population": 12, "sigma": 0.3, "multiple": 3, "growth": 1.0, "most_multiple": 2},
    ),
    "lshade": (
        js.LSHADE(),
        {"population": 20, "final_population": 20, "memory_size": 2, "best_share": 0.9}
        | {"archive": "random"},
    ),
    "lsrtde": (js.LSRTDE(), {"population": 20, "final_population": 20, "memory_size": 1}),
    "openes": (
        js.OpenES(),
        {"population": 8, "optimizer": optax.sgd(0.1), "sigma": [0.1, (1, 0.5)]},
    ),
    "snes": (js.SNES(), {"population": 12, "sigma": 0.1, "mean_rate": 0.5, "sigma_rate": 0.01}),
    "auto": (js.Auto(), {}),
}
CMAES_SHAPE = js.CMAES(), {"active": False, "diagonal": True, "impatience": 1e9}
WRAPPERS = [
    (js.Territories(js.PSO(6)), {"method": js.PSO(6, inertia=0.1), "flocks": 3}),
    (
        js.Relaunch(js.PSO(6)),
        {"method": js.PSO(6, inertia=0.1), "share": 0.2, "around": 4, "radius": 0.3},
    ),
]


def rugged(x):
    return jnp.sum((x - 3.3) ** 2 + 1 - jnp.cos(3 * (x - 3.3)))


def trajectory(method, x0):
    options = {"iterations": 20, "history": "best", "x0": x0}
    runs = js.solve(rugged, js.Box(1, 8, 3), method, **options).runs
    parts = runs.history.mean[:, -1], runs.x, runs.evaluations
    return np.concatenate([np.ravel(part) for part in parts])


def assert_each_matters(base, changes, x0=None):
    plain = trajectory(base, x0) if changes else None
    for setting, values in changes.items():
        for value in values if isinstance(values, list) else [values]:
            changed = trajectory(dataclasses.replace(base, **{setting: value}), x0)
            assert not np.array_equal(plain, changed, equal_nan=True), (setting, value)


def test_each_setting_changes_the_trajectory(name):
    base, changes = CHANGES[name]
    extra = {"cmaes": CMAES_SHAPE[1], "pss": {"answer": "has a test of its own"}}.get(name, {})
    assert changes.keys() | extra.keys() == base.describe().keys()
    assert_each_matters(base, changes)


def test_the_other_cmaes_settings_do_too():
    # From the minimum, every local search is behind the best, which is what impatience reacts to.
    assert_each_matters(*CMAES_SHAPE, x0=[3.3] * 3)


@pytest.mark.parametrize(("base", "changes"), WRAPPERS)
def test_the_wrappers_settings_do_too(base, changes):
    assert_each_matters(base, changes)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.PSO(populaton=5), "Did you mean 'population'"),
        (lambda: js.PSO(topology="rign"), "Did you mean 'ring'"),
        (lambda: js.PSO(inertia="lineer"), "Did you mean 'linear'"),
        (lambda: js.PSO(population=2.5), "whole number"),
        (lambda: js.PSO(social=np.nan), "finite"),
        (lambda: js.PSO(neighbours=2), "'ring' and 'nearest'"),
        (lambda: js.PSO(constriction=1, social=1), "cognitive . social >= 4"),
        (lambda: js.PSO(5, social=[1, 2, 3]), "needs 5 numbers"),
        (lambda: js.Grid(shares=2), "given points"),
        (lambda: js.DE(3), "at least 4"),
        (lambda: js.DE(5, "rand2bin"), "at least 6"),
        (lambda: js.DE(crossover=2), "between 0 and 1"),
        (lambda: js.DE(mutation="big"), "must be a number"),
        (lambda: js.CAB(10), "less than the population"),
        (lambda: js.Territories("bat"), "such as js.Bat"),
        (lambda: js.Stop(patiense=3), "Did you mean 'patience'"),
        (lambda: js.solve(bowl, BOX, "gwoo"), "Did you mean 'gwo'"),
        (lambda: js.solve(bowl, BOX, js.Grid((3, 3, 3))), "3 entries"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_constriction_has_clercs_defaults():
    assert js.PSO(constriction=1)._coefficients == [1, 2.05, 2.05]


def informants(topology, count, reach=1, x=None):
    """Who each particle listens to, found by making each in turn the best."""
    ids, who = jnp.arange(count, dtype=float)[:, None], jnp.arange(count, dtype=jnp.int32)

    def hear(best):
        members = Points(ids, -1.0 * (who == best), None)
        return topologies.guides(topology, members, ids if x is None else x, who, reach, 3) == best

    heard = np.concatenate(jax.jit(jax.vmap(hear))(who), axis=1)
    return [set(np.flatnonzero(row).tolist()) for row in heard]


def test_neighbourhoods():
    assert informants("ring", 12, reach=2)[0] == {10, 11, 0, 1, 2}
    assert informants("von_neumann", 12)[0] == {0, 1, 3, 4, 8}
    assert informants("von_neumann", 14)[0] == {0, 1, 13, 4, 10}  # as 2 by 7 is too thin
    assert informants("ring", 4, reach=3)[0] == set(range(4))
    pyramid = informants("pyramid", 11)
    assert pyramid[0] == {0, 4, 5, 6} and pyramid[10] == {1, 4, 10}
    wheel = informants("wheel", 12)
    assert wheel[0] == set(range(12)) and wheel[5] == {0, 5}
    places = jnp.array([0.0, 50, 1, 60, 3, 70, 80, 90, 100, 110, 120, 130])[:, None]
    assert informants("nearest", 12, reach=2, x=places)[0] == {0, 2, 4}
    assert [len(n) for n in informants("pyramid", 12)] == [4] * 4 + [3] * 8
    clusters = informants("clusters", 12)
    for own, heard in enumerate(clusters):
        assert {other for other in heard if other % 4 == own % 4} == set(range(own % 4, 12, 4))
        assert len(heard) == 4 and all(own in clusters[other] for other in heard)


@pytest.mark.parametrize(
    ("value", "weight", "change"),
    [
        (0.0, 0.3, 0),
        (0.0, 1.0, -0.02),
        (0.2, 0.3, 0.05),
        (0.9, 1.0, 0),
        (0.9, 0.5, 0.05 * 0.25 / 0.65),
    ],
)
def test_the_fuzzy_rule(value, weight, change):
    search = type("Search", (), {"dtype": np.float32})
    assert next_inertia(search, "fuzzy", jnp.asarray(weight), jnp.asarray(value)) == pytest.approx(
        weight + change
    )
