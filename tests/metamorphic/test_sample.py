"""A few rows of the table."""

import collections

import pytest

from metamorphic.entry_points import ENTRY_POINTS
from metamorphic.table import has_failed, verdicts
from metamorphic.transforms import Configuration

SAMPLE = [
    Configuration("fit", "decay", is_single=True, has_dicts=True),
    Configuration("fit", "parabola", "jit", is_single=True),
    Configuration("fit", "dose and response", "host", digits=6, failing=0.1),
    Configuration("solve", "misfit", is_single=True),
    Configuration("pareto", "two places under a constraint"),
    Configuration("minima", "wells", is_single=True),
    Configuration("intervals", "decay", is_open=True),
    Configuration("likelihood", "dose and response", has_dicts=True),
    Configuration("refit", "decay", "vmap"),
]
SLOW = ("pareto", "minima")  # they take a minute each


@pytest.mark.parametrize(
    "config",
    [pytest.param(o, marks=[pytest.mark.quick] * (o.entry not in SLOW), id=str(o)) for o in SAMPLE],
)
def test_no_answer_is_wrong_in_silence(config, optimized):
    found = verdicts(config, [0, 0], 6)
    assert not [text for verdict, text in found if verdict in ("wrong", "fault")]
    assert sum(verdict == "right" for verdict, _ in found) >= 4


@pytest.mark.quick
def test_every_entry_point_is_in_the_sample():
    assert {config.entry for config in SAMPLE} == set(ENTRY_POINTS)


def pinned(name, config, seed, instance, may_be_flagged=False):
    return pytest.param(config, seed, instance, may_be_flagged, id=name)


def minima(problem, way="plain", **options):
    return Configuration("minima", problem, way, **options)


SINGLE, OPEN = {"is_single": True}, {"is_open": True}
PRINTOUT = {"way": "host", "digits": 6}
HARD = [
    pinned(
        "a far plateau",
        Configuration("solve", "misfit", "vmap", False, True, True),
        [122926, 80],
        13,
    ),
    pinned("a far valley", Configuration("solve", "valley", **SINGLE, **OPEN), [122926, 50], 8),
    pinned("far wells", minima("wells", "vmap", **OPEN), [122926, 92], 0),
    pinned("wells of six digits", minima("wells", has_constraint=True, **PRINTOUT), [9, 0], 0),
    pinned(
        "a far front",
        Configuration("pareto", "two places", **PRINTOUT, **SINGLE, **OPEN),
        [122934, 7],
        19,
    ),
    pinned(
        "a simulator's plateau",
        Configuration("solve", "misfit", **PRINTOUT, **SINGLE),
        [122926, 95],
        4,
        True,
    ),
    pinned(
        "a curvature that overflows",
        Configuration("intervals", "growth", "jit", True, True),
        [1301, 37],
        2,
        True,
    ),
    pinned("crowded roots", minima("roots", has_constraint=True, **SINGLE), [122933, 99], 17, True),
    pinned(
        "a failing printout",
        Configuration("intervals", "growth", has_constraint=True, failing=0.1, **PRINTOUT),
        [122930, 3],
        0,
        True,
    ),
]
ON_A_GPU = [
    pinned(
        "a small start",
        minima("wells", "jit", has_constraint=True, **SINGLE, **OPEN),
        [122928, 63],
        7,
    ),
    pinned(
        "a loose box",
        Configuration("pareto", "two places under a constraint", failing=0.1, **PRINTOUT, **SINGLE),
        [122930, 88],
        3,
    ),
]


@pytest.mark.parametrize(("config", "seed", "instance", "may_be_flagged"), HARD + ON_A_GPU)
def test_a_hard_input_gets_its_answer(
    config, seed, instance, may_be_flagged, optimized, monkeypatch
):
    """Giving up is no answer. Some may be unconfirmed, but must still be right."""
    if any(case.values[1] == seed for case in ON_A_GPU):
        monkeypatch.setenv("JAXSWARM_PLATFORM", "gpu")
    ((verdict, text),) = verdicts(config, seed, instance + 1, first=instance)
    assert verdict == "right" or (may_be_flagged and f"instance {instance}: None;" in text), text


@pytest.mark.parametrize(("is_single", "expected"), [(True, "flagged"), (False, "right")])
def test_a_curvature_that_underflows_needs_double_precision(is_single, expected, optimized):
    config = Configuration("intervals", "step", "jit", is_single)
    assert verdicts(config, [122926, 29], 8, first=7)[0][0] == expected


@pytest.mark.quick
@pytest.mark.parametrize(
    ("counts", "fails"),
    [({"wrong": 4}, False), ({"wrong": 9}, True), ({"fault": 1}, True), ({"flagged": 150}, True)],
)
def test_a_rare_miss_is_no_failure(counts, fails):
    assert has_failed(collections.Counter(right=2000, **counts)) == fails
