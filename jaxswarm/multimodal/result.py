"""What `minima` returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result, as_plain, spending
from jaxswarm.multimodal.listing import Listing
from jaxswarm.numerics.arrays import AnyArray, is_traced, namespace
from jaxswarm.problem.encoding import Encoding

_SHOWN = 5
_CLEAR = 16  # times the difference within which values are level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunMinima:
    """Every run's own minima. The leading axis is the run, and `mask` marks the rows in use."""

    x: Any
    fun: Array
    hits: Array
    mask: Array
    unseen: Array
    status: Array
    iterations: Array
    evaluations: Array

    @property
    def success(self) -> Array:
        return self.status >= 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Minima:
    """What `minima` returns: distinct local minima, best first.

    Attributes:
        x: a row for each minimum.
        fun: their values.
        hits: the local searches that ended at each.
        mask: the rows in use. Under `jit` and `vmap` there are always `points` rows, and the others
            hold NaN in `fun`.
        status: why the search ended, as the integer of a `Status`.
        unseen: an estimate of the share of random starts that would end at a minimum that is
            missing from this list.
        runs: each run's own list, along the leading axis.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> found = js.minima(lambda x: jnp.cos(x[0]), [(2, 11)])
        >>> len(found.x), bool(found.unseen < 0.01)
        (2, True)
    """

    x: Any
    fun: Array
    hits: Array
    mask: Array
    unseen: Array
    status: Array
    runs: RunMinima
    failures: int = field(default=0, metadata={"static": True})
    first_failure: str | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, result: Result, points: int, within: Any) -> "Minima":
        # One run's list needs only masking, which NumPy does with nothing to compile.
        is_eager = not is_traced((result, within))
        result = jax.device_get(result) if is_eager else result
        runs, layout, xp = result.runs, result._encoding.layout, namespace((result, within))
        sign = -1 if result._maximize else 1
        each = Listing(*runs._kept[:-1])
        whole = jax.tree.map(lambda rows: rows[0], each)
        if len(runs.status) > 1:
            whole = _joined(result._encoding, each)
            whole = jax.device_get(whole) if is_eager else whole

        def shown(listing: Listing, best: Any) -> tuple[Any, Any, Any, Any]:
            x, value, hits = _with_best(
                listing, layout.flatten(best.x), sign * best.fun, best.status
            )
            value = value[..., :points]
            mask = (value < np.inf) & (
                value <= value[..., :1] + (np.inf if within is None else within)
            )
            fun = xp.where(mask, sign * value, np.nan)
            return result._encoding.typed(x[..., :points, :]), fun, hits[..., :points] * mask, mask

        unseen, rows = runs._kept[-1], shown(whole, result)
        if is_eager:
            rows = jax.tree.map(lambda leaf: leaf[: rows[3].sum()], rows)
        own = RunMinima(*shown(each, runs), unseen, runs.status, runs.iterations, runs.evaluations)
        failed = result.failures, result.first_failure
        found = cls(*rows, xp.min(unseen), result.status, own, *failed)
        return jax.device_put(found) if is_eager else found

    @property
    def success(self) -> Array:
        """Whether any finite, feasible point was found."""
        return self.status >= 0

    @property
    def message(self) -> str:
        """The status in words. Not available under `jit` or `vmap`."""
        status = Status(int(self.status))
        if np.sum(np.asarray(self.mask)) < self.runs.mask.shape[-1]:
            return (
                "new starts kept finding no more" if status == Status.CONFIRMED else status.message
            )
        ending = (
            "new starts kept finding no better" if status == Status.CONFIRMED else status.message
        )
        return f"{ending}; the list is full, and more points= may show more"

    def to_dict(self) -> dict[str, Any]:
        """The minima in plain Python, for JSON and pandas."""
        if not self._is_single():
            raise ValueError("to_dict() needs the minima of one call, outside jit and vmap")
        return as_plain(self, self._in_use() | {"unseen": self.unseen})

    def _is_single(self) -> bool:
        return not is_traced(self) and np.ndim(self.status) == 0 and hasattr(self.fun, "shape")

    def _in_use(self) -> dict[str, Any]:
        rows = {"x": self.x, "fun": self.fun, "hits": self.hits}
        return jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(self.mask)], rows)

    def __repr__(self) -> str:
        if not self._is_single():
            return f"Minima(x={self.x!r}, fun={self.fun!r}, mask={self.mask!r}, ...)"
        used = self._in_use()
        count = len(used["fun"])
        rows = {
            "minima": f"{count}" + (f", of which the best {_SHOWN} are" if count > _SHOWN else "")
        }
        for place in range(min(count, _SHOWN)):
            x = Result._spelt(jax.tree.map(lambda leaf, place=place: leaf[place], used["x"]))
            rows[str(place)] = f"{used['fun'][place]:.6g} at {x}, hit {used['hits'][place]} times"
        rows |= {"unseen": f"about {float(self.unseen):.2g} of all starts", "status": self.message}
        rows |= {"runs": str(len(self.runs.status))} | spending(self)
        return "\n".join(f"{name:>11}: {text}" for name, text in rows.items())


def _with_best(
    listing: Listing, x: AnyArray, value: AnyArray, status: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The places, values and hits. Where a search was cut short with its best point clearly below
    every checked minimum, that point comes first, with no hits.
    """
    xp, first = namespace((listing, x)), listing.value[..., 0]
    margin = _CLEAR * (listing.slack[..., 0] + xp.finfo(first.dtype).eps * xp.abs(value))
    is_short = (status >= 0) & (status != Status.CONFIRMED) & (status != Status.CONVERGED)
    leads = (is_short & (value + margin < first))[..., None]

    def after(new: AnyArray, rows: AnyArray) -> Any:
        return xp.concatenate([new[..., None], rows[..., :-1]], axis=-1)

    places = xp.concatenate([x[..., None, :], listing.x[..., :-1, :]], axis=-2)
    return (
        xp.where(leads[..., None], places, listing.x),
        xp.where(leads, after(value, listing.value), listing.value),
        xp.where(leads, after(0 * listing.hits[..., 0], listing.hits), listing.hits),
    )


@jax.jit
def _joined(encoding: Encoding, each: Listing) -> Listing:
    first, rest = (jax.tree.map(lambda rows, at=at: rows[at], each) for at in (0, slice(1, None)))
    return lax.scan(lambda old, new: (old.joined(encoding, new), None), first, rest)[0]
