"""A few rows of the table."""

import collections

import pytest

from disguises.clothes import Outfit
from disguises.doors import DOORS
from disguises.table import has_failed, verdicts

SAMPLE = [
    Outfit("fit", "decay", is_single=True, has_dicts=True),
    Outfit("fit", "parabola", "jit", is_single=True),
    Outfit("fit", "dose and response", "host", digits=6, failing=0.1),
    Outfit("solve", "misfit", is_single=True),
    Outfit("pareto", "two places behind a wall"),
    Outfit("minima", "wells", is_single=True),
    Outfit("intervals", "decay", is_open=True),
    Outfit("likelihood", "dose and response", has_dicts=True),
    Outfit("refit", "decay", "vmap"),
]
SLOW = ("pareto", "minima")  # they take a minute each


@pytest.mark.parametrize(
    "outfit",
    [pytest.param(o, marks=[pytest.mark.quick] * (o.door not in SLOW), id=str(o)) for o in SAMPLE],
)
def test_no_answer_is_wrong_in_silence(outfit, optimized):
    found = verdicts(outfit, [0, 0], 6)
    assert not [text for verdict, text in found if verdict in ("wrong", "fault")]
    assert sum(verdict == "right" for verdict, _ in found) >= 4


@pytest.mark.quick
def test_every_front_door_is_in_the_sample():
    assert {outfit.door for outfit in SAMPLE} == set(DOORS)


def pinned(name, outfit, seed, cut, may_be_loud=False):
    return pytest.param(outfit, seed, cut, may_be_loud, id=name)


def minima(problem, way="plain", **options):
    return Outfit("minima", problem, way, **options)


SINGLE, OPEN = {"is_single": True}, {"is_open": True}
PRINTOUT = {"way": "host", "digits": 6}
HARD = [
    pinned("a far plateau", Outfit("solve", "misfit", "vmap", False, True, True), [122926, 80], 13),
    pinned("a far valley", Outfit("solve", "valley", **SINGLE, **OPEN), [122926, 50], 8),
    pinned("far wells", minima("wells", "vmap", **OPEN), [122926, 92], 0),
    pinned("the tail of a peak", Outfit("fit", "peak", **PRINTOUT, **SINGLE), [122926, 62], 17),
    pinned("wells of six digits", minima("wells", is_fenced=True, **PRINTOUT), [9, 0], 0),
    pinned(
        "a far front", Outfit("pareto", "two places", **PRINTOUT, **SINGLE, **OPEN), [122934, 7], 19
    ),
    pinned(
        "a simulator's plateau",
        Outfit("solve", "misfit", **PRINTOUT, **SINGLE),
        [122926, 95],
        4,
        True,
    ),
    pinned(
        "a curvature that overflows",
        Outfit("intervals", "growth", "jit", True, True),
        [1301, 37],
        2,
        True,
    ),
    pinned("crowded roots", minima("roots", is_fenced=True, **SINGLE), [122933, 99], 17, True),
    pinned(
        "a failing printout",
        Outfit("intervals", "growth", is_fenced=True, failing=0.1, **PRINTOUT),
        [122930, 3],
        0,
        True,
    ),
]
ON_A_GPU = [
    pinned(
        "a small start", minima("wells", "jit", is_fenced=True, **SINGLE, **OPEN), [122928, 63], 7
    ),
    pinned(
        "a loose box",
        Outfit("pareto", "two places behind a wall", failing=0.1, **PRINTOUT, **SINGLE),
        [122930, 88],
        3,
    ),
]


@pytest.mark.parametrize(("outfit", "seed", "cut", "may_be_loud"), HARD + ON_A_GPU)
def test_a_hard_input_gets_its_answer(outfit, seed, cut, may_be_loud, optimized, monkeypatch):
    """Giving up is no answer. Some may be unconfirmed, but must still be right."""
    if any(case.values[1] == seed for case in ON_A_GPU):
        monkeypatch.setenv("JAXSWARM_PLATFORM", "gpu")
    ((verdict, text),) = verdicts(outfit, seed, cut + 1, first=cut)
    assert verdict == "right" or (may_be_loud and f"cut {cut}: None;" in text), text


@pytest.mark.parametrize(("is_single", "expected"), [(True, "loud"), (False, "right")])
def test_a_curvature_that_underflows_needs_double_precision(is_single, expected, optimized):
    outfit = Outfit("intervals", "step", "jit", is_single)
    assert verdicts(outfit, [122926, 29], 8, first=7)[0][0] == expected


@pytest.mark.quick
@pytest.mark.parametrize(
    ("counts", "fails"),
    [({"wrong": 4}, False), ({"wrong": 9}, True), ({"fault": 1}, True), ({"loud": 150}, True)],
)
def test_a_rare_miss_is_no_failure(counts, fails):
    assert has_failed(collections.Counter(right=2000, **counts)) == fails
