"""A round of a quasi-Newton descent."""

from typing import Any, NamedTuple

import numpy as np
from helpers import row

from oracles.descents.common import (
    EPS,
    LOWER,
    NONE,
    UPPER,
    WIDTH,
    axes,
    checked,
    feasible,
    height,
    inward,
    most,
    rank,
    unscored,
)

START_AGAIN = 0.0  # in place of a course that has no site, whatever else it holds


class Course(NamedTuple):
    here: Any
    gradient: Any
    curvature: Any
    unit: Any
    is_fresh: Any
    step: Any
    length: Any
    reach: Any
    rejections: Any
    weak_steps: Any
    candidate: Any
    resolution: Any


def as_one(descents):
    """With all parts of the course on one level."""
    course, *rest = descents.course if len(descents.course) == 3 else (descents.course, None, None)
    return descents._replace(
        course=Course(*course.site, *course.model, *course.line, course.weak_steps, *rest)
    )


def is_coarse(resolution):
    return resolution is not None and resolution.seen >= 3 and resolution.digits <= 11


def last_digit(resolution, value):
    if not is_coarse(resolution) or value == np.inf:
        return 0
    return max(10 ** (np.floor(np.log10(abs(value))) + 1 - resolution.digits), resolution.place)


def offsets_of(old, at, in_turn):
    if is_coarse(old.resolution):
        share = min(np.cbrt(last_digit(old.resolution, at.value) / old.unit) / 3, 0.1)
        share, bends = share if old.here.value < np.inf else 0.02, old.resolution.bends
        if digit := last_digit(old.resolution, at.value):  # curvature adds at most 1000 of these
            share = np.minimum(share, np.sqrt(1000 * digit / bends) / WIDTH)
        steps = axes(at.x, EPS**0.5, share)
        return np.r_[steps, -steps]
    steps = axes(at.x, EPS**0.5)
    if (
        in_turn
        and old.here.value < np.inf
        and not old.is_fresh
        and feasible(at) == feasible(old.here)
    ):
        level = height(at, at)
        rise = max(20 * EPS * abs(level), 1e-10 * (height(old.here, at) - level)) / old.unit
        ways = np.linalg.cholesky(old.curvature.inverse).T
        turned = WIDTH * np.array(
            [w / most(w) * np.clip(most(w) * rise**0.5, 100 * EPS, EPS**0.3) for w in ways]
        )
        if np.all((at.x - abs(turned) > LOWER) & (at.x + abs(turned) < UPPER)):
            steps = turned
    return steps


def gradient_from(at, probes):
    usable = [probe if height(probe, at) < np.inf else at for probe in probes]
    pairs = list(zip(usable[:3], usable[3:], strict=True))
    spans = np.array([one.x - other.x for one, other in pairs])
    rises = [height(one, at) - height(other, at) for one, other in pairs]
    missing = np.diag(spans) == 0
    gradient = np.linalg.solve(spans + np.diag(missing), rises)
    if np.triu(probed_ways := np.array([probe.x - at.x for probe in probes[:3]]), 1).any():
        missing = [missing[i:].any() for i in range(len(probed_ways))]  # each needs the later ones
    return np.where(missing, 0, gradient)


def parabola(old, trial):
    here = old.here
    slope = old.gradient @ ((trial.x - here.x) / WIDTH)
    return -slope / (2 * (height(trial, here) - height(here, here) - slope))


def stretch_of(old, trial):
    ahead = rank(trial) < min(rank(old.here), rank(old.candidate)) and old.here.value < np.inf
    if not ahead or feasible(trial) != feasible(old.here):
        return 1
    stretch = min(parabola(old, trial), 10) if parabola(old, trial) > 0 else 4
    inside = np.all(((trial.x > LOWER) & (trial.x < UPPER))[old.step != 0])
    return stretch if stretch > 1.5 and inside else 1


def quasi_newton(descent, answers, best, resolution):
    old, (trial, gradient), probes, stretch = descent.course, answers[0], [], 1
    if resolution is not None:  # only a start is tested for roughness
        *answers, (tested, _) = answers
        assert tested.value == np.inf or old.here.value == np.inf
    if len(answers) == 2:
        stretch, trial = stretch_of(old, trial), min(old.candidate, trial, key=rank)
        wanted = stretch == 1 and rank(trial) < rank(old.here)
        probes = checked(answers[1][0], trial, offsets_of(old, trial, True) if wanted else NONE)
    elif gradient is None:
        trial, probes = row(trial, 0), row(trial, slice(1, None))
        probes = checked(probes, trial, offsets_of(old, trial, False))
    record = min(descent.point, trial, *probes, key=rank)
    if is_coarse(resolution) and not is_coarse(old.resolution):
        return record, START_AGAIN, trial.x
    if stretch != 1:
        new = old._replace(step=old.step * stretch, length=old.length * stretch)
    else:
        gradient = gradient_from(trial, probes) if probes else gradient
        new = turned(old, trial, np.nan_to_num(gradient) * WIDTH, record, best, bool(probes))
    if new and probes:
        new = new._replace(
            candidate=unscored(trial) if stretch == 1 else trial, resolution=resolution
        )
    return record, new, new and new.here.x + new.step * WIDTH


def turned(old, trial, gradient, record, best, differenced):
    here, base = old.here, height(old.here, old.here)
    if rank(trial) < rank(here):
        new = old._replace(here=trial, gradient=gradient, is_fresh=False, rejections=0)
        if here.value == np.inf or feasible(trial) != feasible(here):
            return aimed(afresh(new)._replace(reach=0.1, weak_steps=0), differenced)[0]
        gap, gain = height(record, trial) - height(best, trial), base - height(trial, here)
        moved, weak_steps = (trial.x - here.x) / WIDTH, (old.weak_steps + 1) * (gain < 1e-5 * gap)
        new = new._replace(curvature=learnt(old, gradient, moved, differenced))
        new = new._replace(reach=min(4 * most(moved), 1), weak_steps=weak_steps)
        new, promised = aimed(new, differenced)
        converged = max(promised, gain) < 100 * EPS * abs(height(trial, trial))
        return None if weak_steps >= 5 or converged else new
    if here.value == np.inf:
        return None
    if -old.gradient @ old.step > EPS * abs(base) and old.rejections < 12:
        share = np.clip(parabola(old, trial), 0.02, 0.5) if parabola(old, trial) > 0 else 0.2
        return old._replace(
            step=old.step * share, length=old.length * share, rejections=old.rejections + 1
        )
    return None if old.is_fresh else aimed(afresh(old._replace(rejections=0)), differenced)[0]


def afresh(course):
    unit = most(inward(course.here.x, -course.gradient)) or 1
    bold = course.curvature._replace(inverse=1e4 * np.eye(3))
    return course._replace(unit=unit, curvature=bold, is_fresh=True)


def learnt(old, gradient, step, differenced):
    """BFGS in its product form, unless the curvature along the step is negative."""
    change = (gradient - old.gradient) / old.unit * (differenced | (step != 0))
    if step @ change <= 0:
        return old.curvature
    left = np.eye(3) - np.outer(step, change) / (step @ change)
    inverse = left @ old.curvature.inverse @ left.T + np.outer(step, step) / (step @ change)
    return old.curvature._replace(inverse=inverse)


def aimed(course, meets_walls):
    """The course with its next step, or None in a corner; and what the whole step promises."""
    x, inverse, gradient = course.here.x, course.curvature.inverse, course.gradient / course.unit
    open_way = inward(x, -gradient)
    if not open_way.any():
        return None, 0
    way = inward(x, inverse @ open_way) * (open_way == -gradient)
    way = -inverse @ gradient if meets_walls else way
    length = min(course.reach / (most(way) or 1), 1)
    step = held(x, length * way, inverse) if meets_walls else length * way
    return course._replace(step=step, length=length), -course.gradient @ step / length


def held(x, step, inverse):
    """The variable that passes its wall by the largest share of its step is held first."""
    for _ in x:
        inside = np.clip(step, (LOWER - x) / WIDTH, (UPPER - x) / WIDTH)
        i = np.argmax(np.abs(step - inside) / np.maximum(np.abs(step), 1e-300))
        if step[i] != inside[i]:
            pull = inverse[i] / inverse[i, i]
            step, inverse = step - pull * (step - inside)[i], inverse - np.outer(pull, inverse[i])
            step[i], inverse[:, i] = inside[i], 0
    return step
