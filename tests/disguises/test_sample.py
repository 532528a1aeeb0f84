"""A few rows of the table."""

import pytest

from disguises.clothes import Outfit
from disguises.doors import DOORS
from disguises.table import verdicts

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
    assert not [text for verdict, text in found if verdict == "wrong"]
    assert sum(verdict == "right" for verdict, _ in found) >= 4


@pytest.mark.quick
def test_every_front_door_is_in_the_sample():
    assert {outfit.door for outfit in SAMPLE} == set(DOORS)


HARD = {
    "a plateau beside a far start": (Outfit("solve", "misfit", "vmap", False, True, True), 80, 13),
    "a valley beside a far start": (Outfit("solve", "valley", "plain", True, False, True), 50, 8),
    "wells beside a far start": (Outfit("minima", "wells", "vmap", is_open=True), 92, 0),
    "a simulator's plateau": (Outfit("solve", "misfit", "host", True, digits=6), 95, 4),
    "the tail of a peak": (Outfit("fit", "peak", "host", True, digits=6), 62, 17),
    "a curvature that underflows": (Outfit("intervals", "step", "jit", True), 29, 7),
}


@pytest.mark.long
@pytest.mark.parametrize(("outfit", "number", "cut"), HARD.values(), ids=HARD)
def test_hard_disguises_are_right_or_loud(outfit, number, cut, optimized):
    verdict, text = verdicts(outfit, [122926, number], cut + 1)[cut]
    assert verdict != "wrong", text


@pytest.mark.long
def test_intervals_whose_curvature_overflows_are_loud(optimized):
    verdict, text = verdicts(Outfit("intervals", "growth", "jit", True, True), [1301, 37], 3)[2]
    assert verdict == "loud", text


@pytest.mark.long
def test_minima_that_crowd_around_a_far_start_are_right_or_loud(optimized):
    outfit = Outfit("minima", "roots", is_single=True, is_open=True, is_fenced=True)
    verdict, text = verdicts(outfit, [1301, 50], 9, first=8)[0]
    assert verdict != "wrong", text


@pytest.mark.long
def test_minima_are_not_confirmed_while_descents_keep_stalling_below_the_list(optimized):
    outfit = Outfit("minima", "wells behind a wall", is_single=True, is_open=True)
    ((verdict, text),) = verdicts(outfit, [3, 16], 1)  # two variables are far from 0
    assert verdict != "wrong", text


@pytest.mark.long
def test_minima_far_larger_than_the_start_are_all_found(optimized, monkeypatch):
    monkeypatch.setenv("JAXSWARM_PLATFORM", "gpu")
    outfit = Outfit("minima", "wells", "jit", is_single=True, is_open=True, is_fenced=True)
    verdict, text = verdicts(outfit, [122928, 63], 8, first=7)[0]
    assert verdict == "right", text


@pytest.mark.long
def test_descents_under_a_constraint_agree_on_values_of_six_digits(optimized):
    found = verdicts(Outfit("minima", "wells", "host", is_fenced=True, digits=6), [9, 0], 2)
    assert [verdict for verdict, _ in found] == ["right"] * 2, found


@pytest.mark.long
def test_a_front_in_a_loose_box_is_reached_or_loud(optimized, monkeypatch):
    monkeypatch.setenv("JAXSWARM_PLATFORM", "gpu")
    outfit = Outfit("pareto", "two places behind a wall", "host", True, digits=6, failing=0.1)
    verdict, text = verdicts(outfit, [122930, 88], 4)[3]
    assert verdict != "wrong", text


@pytest.mark.long
def test_profiles_of_a_failing_printout_are_right_or_loud(optimized):
    outfit = Outfit("intervals", "growth", "host", is_fenced=True, digits=6, failing=0.1)
    ((verdict, text),) = verdicts(outfit, [122930, 3], 1)
    assert verdict != "wrong", text


@pytest.mark.long
def test_a_minimum_with_a_far_lower_point_beside_it_is_not_confirmed(optimized):
    outfit = Outfit("minima", "roots", is_single=True, is_fenced=True)
    ((verdict, text),) = verdicts(outfit, [122933, 99], 18, first=17)
    assert verdict != "wrong", text


@pytest.mark.long
def test_a_front_beside_a_far_start_is_reached(optimized):
    outfit = Outfit("pareto", "two places", "host", is_single=True, is_open=True, digits=6)
    ((verdict, text),) = verdicts(outfit, [122934, 7], 20, first=19)
    assert verdict == "right", text
