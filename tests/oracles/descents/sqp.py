"""A round of an SQP descent, under two inequalities and an equality."""

import jax
import numpy as np

from jaxswarm.numerics import quadratic
from oracles.descents.common import (
    EPS,
    LOWER,
    UPPER,
    WIDTH,
    by_differences,
    feasible,
    most,
    rank,
)

EQUAL = np.array([False, False, True])
least_of_model = jax.jit(lambda *model: quadratic.minimize(*model[:4], EQUAL, model[4:], 14))


def sqp_takes(old, x, value, constraints):
    def merit(value, constraints):
        missed = np.where(EQUAL, np.abs(constraints), np.maximum(constraints, 0))
        return (0 if old.restores else value) + old.weights @ missed

    contracts = old.length == 1 and most((x - old.site.x) / WIDTH) < min(old.last_length / 2, 0.01)
    better = merit(value, constraints) < merit(old.site.value, old.site.slopes.constraints)
    return old.steps == 0 or old.landings > 0 or contracts or better


def powell(old, site, step):
    before, after = (
        s.slopes.gradient + old.multipliers @ s.slopes.jacobian for s in (old.site, site)
    )
    change, hessian = after - before, old.hessian
    if (ratio := step @ change / (step @ hessian @ step)) > 0:
        hessian = hessian * min(max(ratio, 0.2), 1)
    expected = hessian @ step
    bent = step @ expected
    if step @ change < 0.2 * bent:
        change = expected + 0.8 * bent / (bent - step @ change) * (change - expected)
    gained = np.outer(change, change) / (step @ change)
    return hessian + gained - np.outer(expected, expected) / bent


def sqp_step(x, gradient, values, jacobian, hessian):
    """The step and the multipliers; and if the constraints clash, weights that even them out."""
    size = most(gradient) + 1e-6 * most(np.diag(hessian))
    unit = np.sqrt(size / (size + np.abs(np.diag(hessian))))
    lengths = np.array([most(slopes * unit) or 1 for slopes in jacobian])
    found = least_of_model(
        hessian * np.outer(unit, unit) / size + 10 * EPS * np.eye(3),
        gradient * unit / size,
        jacobian * unit / lengths[:, None],
        values / lengths,
        *((wall - x) / WIDTH / unit for wall in (LOWER, UPPER)),
    )
    pulls = np.asarray(found.multipliers)[:3]
    evenly = 1 / lengths if most(pulls) > 1e3 else None
    return np.asarray(found.step) * unit, pulls * size / lengths, evenly


def sqp(descent, answers, best, _):
    old, (trial, slopes), probe = descent.course, answers[0], descent.point
    if not isinstance(slopes, tuple):

        def takes(point, values):
            return point.value < np.inf and sqp_takes(old, point.x, point.value, values)

        bends, hint = np.abs(np.diag(old.hessian)), 0
        if old.is_coarse and old.steps > 1:
            hint = 3e-3 * WIDTH * np.sqrt(abs(old.site.value) / bends)
        trial, values, probe, gradient, jacobian = by_differences(descent, answers, takes, hint)
        slopes = gradient if probe.value < np.inf else gradient * np.nan, values, jacobian
        if probe.value < np.inf and not old.is_coarse and not (gradient.any() and jacobian.any()):
            blank = jax.tree.map(np.zeros_like, old)._replace(is_coarse=True)
            return min(descent.point, probe, trial, key=rank), blank, trial.x
    record, (gradient, values, jacobian) = min(descent.point, probe, trial, key=rank), slopes
    values = values + ~EQUAL * 4 * EPS * (np.abs(jacobian) @ np.abs(trial.x))
    slopes = old.site.slopes._make([gradient * WIDTH, values, jacobian * WIDTH])
    sound = trial.value < np.inf and all(np.isfinite(part).all() for part in slopes)
    accepted = sound and sqp_takes(old, trial.x, trial.value, values)
    new = old._replace(rejections=old.rejections + 1, length=0.3 * old.length, steps=old.steps + 1)
    moved = (trial.x - old.site.x) / WIDTH
    if accepted:
        new = new._replace(site=old.site._make([trial.x, trial.value, slopes]), rejections=0)
        new = new._replace(length=1, last_length=most(moved) * (old.length == 1))
        if old.steps > 0 and not old.restores and most(moved) > EPS**0.75:
            new = new._replace(hessian=powell(old, new.site, moved))
    on_first_line = new.rejections == old.steps
    lands = new.rejections >= (12 if on_first_line else 6) or old.steps >= 180 or old.landings > 0
    landed = lands and ((accepted and feasible(trial)) or old.landings >= 3)
    if landed or (old.steps == 0 and not sound):
        return record, None, None
    x, value, (gradient, values, jacobian) = new.site
    if lands or old.steps == 0:
        new = new._replace(hessian=2 * (most(gradient) or 1) * np.eye(3), length=1)
    step, pulls, evenly = sqp_step(x, gradient * (not lands), values, jacobian, new.hessian)
    weights = np.maximum(1.5 * abs(pulls), (old.weights * (not old.restores) + abs(pulls)) / 2)
    new = new._replace(
        multipliers=pulls, restores=evenly is not None, landings=old.landings + lands
    )
    aim = x + new.length * step * WIDTH
    for wall in (LOWER, UPPER):
        aim = np.where(abs(aim - wall) < 1e-4 * abs(x - wall), wall, aim)
    last = most(moved) if old.steps else 0.5
    tiny = np.all(abs(aim - x) <= 8 * EPS * abs(x) + EPS * WIDTH) and last < EPS**0.5
    flat = feasible(trial) and abs(step @ gradient) <= 32 * EPS * abs(value)
    flat = flat and most(step) <= last / 2
    if accepted and not lands and (tiny or flat):
        return record, None, None
    return record, new._replace(weights=weights if evenly is None else evenly), aim
