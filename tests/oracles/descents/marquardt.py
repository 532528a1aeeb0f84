"""A round of a Levenberg-Marquardt descent."""

import numpy as np

from oracles.descents.common import (
    EPS,
    LOWER,
    UPPER,
    WIDTH,
    by_differences,
    rank,
)


def marquardt_takes(old, trial):
    """Uphill too, from its record, while it keeps its direction."""
    if trial.value < old.value or trial.value == np.inf:
        return trial.value < old.value
    step = (trial.x - old.x) / WIDTH
    turn = 1 - step @ old.heading / (np.linalg.norm(step) * np.linalg.norm(old.heading) or 1)
    rises = trial.value - old.value > 1e3 * EPS * old.value
    return rises and turn < 0.5 and turn * trial.value < old.record and old.value <= old.record


def marquardt(descent, answers, best, _):
    old, (trial, model), probe = descent.course, answers[0], descent.point
    again = False
    if not isinstance(model, tuple):
        bends, hint = np.diag(old.model.hessian), 0
        if old.is_coarse and old.record < np.inf:  # a tenth of the residuals' length
            hint = 0.1 * WIDTH * np.sqrt(2 * old.record / np.where(bends > 0, bends, np.inf))
        found = by_differences(descent, answers, lambda at, _: marquardt_takes(old, at), hint)
        trial, residuals, probe, _, jacobian = found
        model = 2 * residuals @ jacobian, 2 * jacobian.T @ jacobian
        again = probe.value < np.inf and not old.is_coarse and np.mean(~jacobian.any(axis=1)) > 0.5
    record, first = min(descent.point, probe, trial, key=rank), old.value == np.inf
    new, takes = old, marquardt_takes(old, trial) and np.isfinite(model[1]).all()
    if takes:
        model = old.model._make([model[0] * WIDTH, model[1] * np.outer(WIDTH, WIDTH)])
        new = old._replace(x=trial.x, value=trial.value, model=model)
        if first or old.value <= old.record or trial.value == old.record:
            new = new._replace(heading=(trial.x - old.x) / WIDTH * (not first))
    if new.value in (0, np.inf):
        return record, None, None
    (gradient, hessian), x = new.model, new.x
    rejections, weak_steps, steps = (0, 0, 0) if first else old.counts
    least = new.value if first else min(old.record, new.value)
    if not takes:
        damping = old.damping * 3 * 2**rejections
    elif new.value < old.value:
        damping = 1 if first else old.damping / 5 if new.value <= least else old.damping * 3
    else:
        damping = old.damping
    damping = max(damping, 10 * EPS)
    scales = np.maximum(np.diag(hessian), 0 if first else old.scales / 2)
    room = np.where(gradient < 0, UPPER - x, x - LOWER) / WIDTH
    free, step = (room > 0) & (scales > 0), np.zeros(3)
    matrix = hessian + np.diag(damping * scales + np.abs(gradient) / np.where(free, room, 1))
    step[free] = np.linalg.solve(matrix[free][:, free], -gradient[free])
    aim = x + step * WIDTH
    aim = np.where((aim < LOWER) | (aim > UPPER), (np.clip(aim, LOWER, UPPER) + x) / 2, aim)
    promised, rounding, gap = -gradient @ step, 16 * EPS * new.value, record.value - best.value
    if takes:
        weak = max(promised, abs(old.value - new.value)) <= max(1e-3 * gap, rounding)
        rejections, weak_steps = 0, (weak_steps + 1) * weak
    else:
        rejections += 1
    lost = not takes and (promised <= rounding or np.all(abs(aim - x) <= 4 * EPS * abs(x)))
    arrived = not gradient[free].any()
    counts = np.array([rejections, weak_steps, steps + 1])
    new = new._replace(record=least, scales=scales, damping=damping, counts=counts)
    if again:
        return record, new._replace(value=np.inf, is_coarse=True), trial.x
    if lost or arrived or rejections >= 7 or weak_steps >= 4:
        return record, None, None
    return record, new, aim
