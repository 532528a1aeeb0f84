import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxswarm.core.points import Points
from jaxswarm.numerics import geometry, ranking
from jaxswarm.numerics.random import Draws, key_data

LEVEL = 1e-4


def draws(key=0):
    return Draws.from_key(key, np.float32)


def test_the_stream_is_the_one_that_dieharder_passed():
    def mix(x):
        for shift, multiplier in ((17, 0xED5AD4BB), (11, 0xAC4C1B51), (15, 0x31848BAB)):
            x = (x ^ x >> shift) * multiplier % 2**32
        return x ^ x >> 14

    def stream(first, second):
        first = mix((first + 0x9E3779B9) % 2**32)
        second = mix(second ^ first)
        return mix((first + second) % 2**32), second | 1

    seed, gamma = stream(0, 7)
    for index in (3, 11):  # a run, then an iteration
        seed, gamma = stream(seed, (gamma + index * 0x9E3779B9) % 2**32)
    expected = [mix((seed + i * gamma) % 2**32) for i in range(5)]
    assert draws(7).fork(3).fork(11).words((5,)).tolist() == expected


def test_distributions():
    source = draws()
    assert stats.kstest(source.uniform((20_000,)), "uniform").pvalue > LEVEL
    assert stats.kstest(source.normal((20_000,)), "norm").pvalue > LEVEL
    table = np.histogram2d(*source.uniform_pair((50_000,)), bins=10, range=[[0, 1]] * 2)[0]
    assert stats.chisquare(table.ravel()).pvalue > LEVEL


def test_distinct_picks_are_uniform_over_the_allowed_triples():
    picks = np.stack(draws().distinct((24_000,), 5, 3, jnp.full(24_000, 2, jnp.int32)), axis=1)
    found, counts = np.unique(picks, axis=0, return_counts=True)
    assert found.tolist() == [list(p) for p in itertools.permutations([0, 1, 3, 4], 3)]
    assert stats.chisquare(counts).pvalue > LEVEL


def test_every_spelling_of_a_key_is_the_same_key():
    spellings = [5, np.int64(5), jnp.int32(5), jax.random.key(5), jax.random.PRNGKey(5)]
    assert {tuple(np.asarray(key_data(key)).tolist()) for key in spellings} == {(0, 5)}
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 3)
    words = jax.vmap(lambda key: draws(key).words((4,)))(keys)
    np.testing.assert_array_equal(words[2], draws(keys[2]).words((4,)))
    with pytest.raises(TypeError, match="one JAX key"):
        key_data(keys)


@pytest.mark.parametrize("count", [9, 65, ranking.PAIRWISE_LIMIT + 2])
@given(seed=st.integers(0, 10**6))
def test_ranking_is_a_stable_lexicographic_sort(count, seed):
    random = np.random.default_rng(seed)
    value = random.choice([-np.inf, -1, 0, 2.5, 7, np.inf], count).astype("f")
    violation, groups = (
        random.choice([0, 0, 1, 3], count).astype("f"),
        random.integers(0, count, count),
    )
    points = Points(jnp.zeros((count, 1)), jnp.asarray(value), jnp.asarray(violation))
    expected = np.lexsort((value, violation))
    np.testing.assert_array_equal(points.order(), expected)
    np.testing.assert_array_equal(points.ranks(), np.argsort(expected))
    assert points.argbest() == expected[0]
    assert np.all(np.isfinite(points.merits()))
    leaders, present = points.argbest_in_groups(jnp.asarray(groups, jnp.int32), count)
    firsts = {
        group: index
        for index, group in reversed(list(zip(expected, groups[expected], strict=True)))
    }
    assert {g: int(leaders[g]) for g in np.flatnonzero(present).tolist()} == firsts


@pytest.mark.parametrize("shape", [(3, 4), (5, 70), (3, 210), (210, 2)])
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_table_is_ranked_as_a_whole(shape, platform, monkeypatch):
    monkeypatch.setenv("JAXSWARM_PLATFORM", platform)
    values = np.random.default_rng(0).integers(0, 50, shape).astype("f")
    values[-1] = np.inf
    expected = np.argsort(np.argsort(values, axis=None, kind="stable")).reshape(shape)
    rank = jax.vmap(ranking.ranks_in_row, (0, None, None))
    found = rank(jnp.arange(shape[0] - 1), shape[0] - 1, jnp.asarray(values))
    np.testing.assert_array_equal(found, expected[:-1])


@pytest.mark.parametrize("shape", [(), (7,), (3, 5), (3, 4, 30)])
@given(seed=st.integers(0, 10**6), density=st.sampled_from([0, 0.02, 0.5, 1]))
def test_only_the_first_true_entries_are_kept(shape, seed, density):
    mask = np.asarray(np.random.default_rng(seed).random(shape) < density)
    kept = jax.vmap(ranking.first_true, (None, 0))(jnp.asarray(mask), jnp.arange(mask.size + 2))
    for count, found in enumerate(np.asarray(kept)):
        np.testing.assert_array_equal(np.flatnonzero(found), np.flatnonzero(mask)[:count])


@pytest.mark.parametrize("count", [4, 65, ranking.PAIRWISE_LIMIT + 2])
def test_roulette_follows_the_weights(count):
    weights = np.arange(count, dtype="f")
    chosen = ranking.roulette(jnp.asarray(weights), draws().uniform((200_000,)))
    counts = np.bincount(chosen, minlength=count)
    assert counts[0] == 0
    assert (
        stats.chisquare(counts[1:], weights[1:].astype(float) / weights.sum() * 200_000).pvalue
        > LEVEL
    )


@given(scale=st.sampled_from([1e-25, 1.0, 1e30]), seed=st.integers(0, 1000))
def test_distances_at_any_scale(scale, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 5, 3)) + 10
    found = geometry.distances(jnp.asarray(first * scale), jnp.asarray(second * scale))
    expected = np.linalg.norm(first[:, None] - second, axis=2)
    np.testing.assert_allclose(np.asarray(found, float) / scale, expected, atol=1e-3)


def test_keys_for_jax_random_are_fresh():
    source = draws()
    first, second = (jax.random.uniform(source.key(), (4,)) for _ in range(2))
    assert not np.any(first == second)
