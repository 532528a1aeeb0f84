"""Profile intervals: how far a parameter can go, while the others adapt, before the fit is worse.

All the ends of the intervals are sought together, each by one trial in a round. The search for an
end minimises over the other parameters by Newton's method, and then *jumps* to where its quadratic
model meets the level. If any finds a better minimum, all begin again from that.

The same code runs in NumPy after an eager call, and in JAX under a transformation.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.core.derivatives.kinds import Quadratic
from jaxswarm.fitting.uncertainty.boundary import Values, farthest
from jaxswarm.numerics.arrays import namespace, repeat_while
from jaxswarm.problem.encoding import Encoding

_MOST_ROUNDS = 300
_CEILING = 25  # times the level; a jump that lands higher may be in another valley
_PRECISE = 1e-3  # of the level
_FIRST_REACH, _ENDLESS = 1e3, 1e9  # in lengths of a parameter's own

#: For rows of parameters and a mask of those that count: the values, their models, and the calls.
#: A value is NaN once the calls are spent.
Models = Callable[[Any, Any, Any], tuple[Any, Quadratic, Any]]


class Profiles(NamedTuple):
    """`places` and `rises` are `(dim, 2, levels)`, for the lower side and the upper."""

    x: Any
    value: Any
    level: Any  # by which the value is higher at the ends
    places: Any  # NaN where the search did not end
    rises: Any  # of the value there
    calls: Any
    has_moved: Any = False


class _Ends(NamedTuple):
    x: Any
    value: Any
    model: Quadratic
    trial: Any
    is_jump: Any
    damping: Any
    reach: Any  # of the next jump
    inside: Any  # the greatest distance at which the profile is known to be below the level
    outside: Any
    active: Any
    end: Any  # its distance
    rise: Any
    is_blocked: Any  # whether its last steps failed, so that the end may lie farther out


class _State(NamedTuple):
    centre: Any
    least: Any
    is_centring: Any
    ends: _Ends
    calls: Any


class ProfileSolver:
    """With `is_relative`, the level is that share of the minimum, as the noise is estimated."""

    def __init__(self, encoding: Encoding, levels: int, level: Any, is_relative: bool) -> None:
        layout, self._levels = encoding.layout, levels
        self._level, self._is_relative, self._movable = level, is_relative, layout.continuous
        ends = np.indices((layout.continuous.sum(), 2, levels)).reshape(3, -1)
        self._own = np.eye(layout.dim, dtype=bool)[layout.continuous][ends[0]]
        self._side = (2 * ends[1] - 1).astype(encoding.least.dtype)
        self._share = (((ends[2] + 1) / levels) ** 2).astype(encoding.least.dtype)
        xp, width = namespace(encoding), encoding.most - encoding.least
        self._least = xp.where(layout.periodic, -np.inf, encoding.least)
        self._most = xp.where(layout.periodic, np.inf, encoding.most)
        self._half_period = xp.where(layout.periodic, width / 2, np.inf)

    def __call__(self, models: Models, values: Values, x: Any, value: Any, scales: Any) -> Profiles:
        """`scales` are rough errors of the parameters."""
        self._xp = xp = namespace((x, value, self._level, self._least))
        count = xp.zeros((), np.int32)
        ends = self._begun(x, xp.isfinite(value) & xp.ones(len(self._own), bool))
        state = _State(x, value, xp.asarray(False), ends, count)

        one_round = functools.partial(self._round, models)
        state = repeat_while(lambda old: xp.any(old.ends.active), one_round, state, _MOST_ROUNDS)
        return self._found(self._unblocked(state, values, scales))._replace(
            has_moved=state.least < value
        )

    def _unblocked(self, state: _State, values: Values, scales: Any) -> _State:
        """With a search by values for each end that something has blocked below the level."""
        xp, ends, centre = self._xp, state.ends, state.centre
        blocked = (ends.is_blocked | xp.isnan(ends.end)) & xp.isfinite(state.least)
        rises = self._rise(state.least) * self._share
        if self._movable.sum() == 1 or (xp is np and not (blocked & (rises > 0)).any()):
            return state
        blocked &= rises > 0
        lower = xp.where(
            self._own, xp.maximum(self._least, centre - self._half_period)[None], self._least[None]
        )
        upper = xp.where(
            self._own, xp.minimum(self._most, centre + self._half_period)[None], self._most[None]
        )
        directions = self._own * self._side[:, None]
        # A parameter whose error is unknown would begin with steps so short that the search stalls.
        lengths = self._own * xp.where(ends.end < np.inf, ends.end, 0)[:, None]
        scales, levels = xp.maximum(scales, xp.max(lengths, axis=0) / 10), state.least + rises
        reached, calls = farthest(
            values, centre, directions, levels, scales, (lower, upper), blocked, state.calls
        )
        end = xp.where(blocked, xp.maximum(reached, ends.inside), ends.end)
        ends = ends._replace(end=end, rise=xp.where(blocked, rises, ends.rise))
        return state._replace(ends=ends, calls=calls)

    def _rise(self, least: Any) -> Any:
        return self._level * least if self._is_relative else self._level

    def _begun(self, x: Any, active: Any) -> _Ends:
        xp, (count, dim) = self._xp, self._own.shape
        rows, zeros = xp.broadcast_to(x, (count, dim)), xp.zeros(count, x.dtype)
        model = Quadratic(xp.zeros_like(rows), xp.zeros((count, dim, dim), x.dtype))
        never, no = zeros + np.inf, xp.zeros(count, bool)
        return _Ends(
            rows,
            never,
            model,
            rows,
            no,
            zeros,
            never,
            zeros,
            never,
            active,
            zeros + np.nan,
            zeros,
            no,
        )

    def _round(self, models: Models, old: _State) -> _State:
        xp, ends, rise = self._xp, old.ends, self._rise(old.least)
        rounding = 8 * np.finfo(old.centre.dtype).eps * xp.abs(old.least)
        value, model, calls = models(ends.trial, ends.active, old.calls)
        # A derivative may be infinite at a bound. Anywhere else, a trial without derivatives has
        # failed.
        inner = (ends.trial > self._least[None]) & (ends.trial < self._most[None])
        inner &= self._movable[None]
        own = model.gradient + xp.diagonal(model.hessian, axis1=1, axis2=2)
        value = value + xp.where(xp.any(inner & ~xp.isfinite(own), axis=1), np.inf, 0)
        model = Quadratic(*(xp.where(xp.isfinite(part), part, 0) for part in model))
        ceiling = xp.where(ends.is_jump, old.least + _CEILING * rise + rounding, ends.value)
        taken = ends.active & (value < ceiling)
        ends = self._moved(ends, taken, value, model)
        ends = _select(ends.active, self._aimed(old, ends, taken, rise, rounding), ends)

        best = xp.argmin(ends.value)
        is_better = ends.value[best] < old.least - 5 * _PRECISE * rise - 4 * rounding
        is_better &= ~old.is_centring
        has_centred = old.is_centring & ~ends.active[0]
        again = is_better | has_centred
        active = xp.asarray(np.arange(len(taken)) == 0) | has_centred
        return _State(
            xp.where(again, ends.x[best], old.centre),
            xp.where(again, ends.value[best], old.least),
            xp.where(again, is_better, old.is_centring),
            _select(again, self._begun(ends.x[best], active), ends),
            calls,
        )

    def _moved(self, old: _Ends, taken: Any, value: Any, model: Quadratic) -> _Ends:
        xp, jump = self._xp, abs(self._own_part(old.trial - old.x))
        damping = xp.where(taken, old.damping / 4, xp.maximum(8 * old.damping, 0.03))
        reach = xp.where(taken, 8 * jump, jump / 4)
        was_called = ~xp.isnan(value)
        x, value, model = _select(taken, (old.trial, value, model), old[:3])
        return old._replace(
            x=x,
            value=value,
            model=model,
            damping=xp.where(old.is_jump, 0, damping),
            reach=xp.where(old.is_jump, reach, old.reach),
            active=old.active & (value < np.inf) & was_called,
        )

    def _aimed(self, state: _State, old: _Ends, taken: Any, rise: Any, rounding: Any) -> _Ends:
        """With the next trial, or the end."""
        xp, (gradient, hessian) = self._xp, old.model
        pressed = xp.where(gradient > 0, old.x <= self._least[None], old.x >= self._most[None])
        free = self._movable[None] & ~(self._own & ~state.is_centring) & ~pressed
        coupling = self._own_part(hessian) * self._side[:, None]
        newton, drag = _solved(hessian, free, 0 * old.damping, -gradient, -coupling)
        (damped,) = _solved(hessian, free, old.damping, -gradient)

        promised = -xp.sum(gradient * newton, axis=1) / 2
        is_stuck = (old.damping > 0) & (
            -xp.sum(gradient * damped, axis=1) <= rounding + 1e-6 * rise
        )
        unmet, promised, newton = promised, promised * ~is_stuck, newton * ~is_stuck[:, None]
        left = state.least + rise * self._share - (old.value - promised)
        tolerance = _PRECISE * rise * xp.where(state.is_centring, 1e-4, self._share) + rounding
        settled = promised <= xp.maximum(0.1 * abs(left) * ~state.is_centring, tolerance)

        slope = self._side * self._own_part(gradient) + xp.sum(coupling * newton, axis=1)
        alone = self._side * self._own_part(coupling)
        curvature = alone + xp.sum(coupling * drag, axis=1)
        length = _ratio(rise**0.5, abs(alone) ** 0.5)  # its square may underflow
        ends, jump = self._jump(state, old, settled, left, slope, curvature, length)
        onward = newton + jump[:, None] * (drag + self._own * self._side[:, None])
        trial = old.x + xp.where(settled[:, None], onward, damped)
        return ends._replace(
            trial=xp.clip(trial, self._least[None], self._most[None]),
            is_jump=settled,
            is_blocked=ends.is_blocked | (is_stuck & (unmet > tolerance)),
            active=xp.where(state.is_centring, ~settled, ends.active),
            rise=xp.minimum(old.value - promised - state.least, rise * self._share),
        )

    def _jump(
        self,
        state: _State,
        old: _Ends,
        settled: Any,
        left: Any,
        slope: Any,
        curvature: Any,
        length: Any,
    ) -> tuple[_Ends, Any]:
        """The profile has that `slope` and `curvature`, and is `left` below the level. A parameter
        that moved alone would get there after about that `length`.
        """
        xp, centre = self._xp, self._own_part(state.centre[None])
        distance = self._side * (self._own_part(old.x) - centre)
        length = xp.where(length < np.inf, length, xp.maximum(abs(centre), 1))
        bound = self._own_part(
            xp.where(self._side[:, None] < 0, self._least[None], self._most[None])
        )
        room = xp.minimum(self._side * (bound - centre), self._own_part(self._half_period[None]))
        inside = xp.where(settled & (left > 0), distance, old.inside)
        outside = xp.where(settled & (left <= 0), distance, old.outside)

        # The root of slope² + 2 curvature left, without products that could overflow.
        bent = xp.sqrt(2 * abs(curvature)) * xp.sqrt(abs(left))
        against = xp.sqrt(xp.maximum(abs(slope) - bent, 0)) * xp.sqrt(abs(slope) + bent)
        root = xp.where((curvature > 0) == (left > 0), xp.hypot(slope, bent), against)
        wanted = _ratio(2 * left, slope + root)
        has_arrived = abs(wanted) <= 0.01 * distance
        lost = (outside < np.inf) & ~((distance + wanted > inside) & (distance + wanted < outside))
        wanted = xp.where(lost & ~has_arrived, (inside + outside) / 2 - distance, wanted)
        reach = xp.where(old.reach < np.inf, old.reach, _FIRST_REACH * length)
        jump = xp.minimum(xp.clip(wanted, -reach, reach), room - distance)

        resolution = 4 * np.finfo(centre.dtype).eps * (abs(centre) + distance)
        close = _PRECISE * distance + resolution
        is_endless = (room == np.inf) & (distance > _ENDLESS * (abs(centre) + length))
        at_bound = (left > 0) & ((room - distance <= close) | is_endless) & ~has_arrived
        is_cornered = (outside - inside <= close) | (reach <= close)
        end = xp.where(
            at_bound, room, xp.minimum(distance + xp.where(has_arrived, wanted, 0), room)
        )
        ended = settled & (has_arrived | at_bound | is_cornered)
        known = {"inside": inside, "outside": outside, "end": xp.where(ended, end, np.nan)}
        known["is_blocked"] = ended & ~(has_arrived | at_bound)
        return old._replace(active=~ended, **known), jump

    def _own_part(self, rows: Any) -> Any:
        """Of each end's row, or of its matrix the row, that belongs to its own parameter."""
        own = self._own.reshape(*self._own.shape, *(1,) * (rows.ndim - 2))
        return self._xp.sum(self._xp.where(own, rows, 0), axis=1)

    def _found(self, state: _State) -> Profiles:
        xp, ends, x = self._xp, state.ends, state.centre
        places = self._own_part(x[None]) + self._side * ends.end
        least, most = (self._own_part(bound[None]) for bound in (self._least, self._most))
        bound = xp.where(self._side < 0, least, most)
        places = xp.where(ends.end >= abs(bound - self._own_part(x[None])), bound, places)
        rows, moves = np.maximum(np.cumsum(self._movable) - 1, 0), self._movable[:, None, None]
        places, rises = (a.reshape(-1, 2, self._levels)[rows] for a in (places, ends.rise))
        places, rises = xp.where(moves, places, x[:, None, None]), xp.where(moves, rises, 0)
        return Profiles(x, state.least, self._rise(state.least), places, rises, state.calls)


def _select(condition: Any, chosen: Any, otherwise: Any) -> Any:
    xp = namespace((condition, chosen, otherwise))

    def pick(one: Any, other: Any) -> Any:
        return xp.where(xp.reshape(condition, (-1, *(1,) * (one.ndim - 1))), one, other)

    return jax.tree.map(pick, chosen, otherwise)


def _ratio(top: Any, bottom: Any) -> Any:
    xp = namespace((top, bottom))
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), np.inf)


def _solved(hessian: Any, free: Any, damping: Any, *sides: Any) -> list[Any]:
    """For each end's `free` parameters, by Gauss and Jordan. Pivots count as positive, so that a
    step leads downhill even where the Hessian is indefinite.
    """
    xp, dim = namespace((hessian, free, damping, sides)), hessian.shape[-1]
    own, eye = abs(xp.diagonal(hessian, axis1=1, axis2=2)), np.eye(dim, dtype=hessian.dtype)
    unit = xp.where(free & (own > 0), xp.where(own > 0, own, 1) ** -0.5, 0)
    extra = xp.where(unit > 0, damping[:, None], 1)
    matrix = hessian * unit[:, :, None] * unit[:, None] + eye[None] * extra[:, None]
    rows = xp.concatenate([matrix, *((side * unit)[..., None] for side in sides)], axis=2)

    def eliminate(place: Any, rows: Any) -> Any:
        size = xp.maximum(abs(rows[:, place, place]), 30 * np.finfo(rows.dtype).eps)
        pivot = (rows[:, place] / size[:, None])[:, None]
        others = rows - rows[:, :, place][..., None] * pivot
        return xp.where((xp.arange(dim) == place)[None, :, None], pivot, others)

    if xp is jnp:
        rows = lax.fori_loop(0, dim, eliminate, rows, unroll=dim <= 4)
    for place in range(dim * (xp is np)):
        rows = eliminate(place, rows)
    return [xp.nan_to_num(rows[..., dim + k] * unit) for k in range(len(sides))]
