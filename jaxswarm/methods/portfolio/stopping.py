"""When the evidence is enough to stop. A *hit* is an independent search that ended at the best."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.methods.portfolio.evidence import Evidence
from jaxswarm.methods.portfolio.plan import Plan
from jaxswarm.problem.problem import Problem

_DESCENT_HITS, _HOST_FIT_HITS = 8, 6
_SIMPLE, _RUGGED = 5, 16  # descents for each hit, up to and above which a landscape is so
# On a rugged landscape a wrong minimum may be found a few times as often as the best one, and many
# may share a value. So the hits must be more, and in one place or very many.
_RUGGED_HITS, _LOOKALIKE_HITS = 24, 48
_WALKER_HITS, _WALKER_SHARE = 5, 0.6  # most walkers hit only where the variables separate
_DESCENTS_BESIDE_WALKERS = 16  # as a walker cannot see along a diagonal
_POPULATION_HITS = 12
_STILL_PAYING = 0.2  # a population that improved the best in one of its last two turns is above it
# Points before any stop. In few variables a sample can find a narrow well by chance.
_LOOK, _LOOK_IN_FEW, _LOOK_CONSTRAINED = 4096, {1: 16_384, 2: 16_384, 3: 8192}, 1024
_FIT_LOOK = 960  # three turns of 32 descents
_HOST_LOOK, _HOST_FIT_LOOK = 250, 40  # for each variable
_ON_PLATEAU, _PLATEAU_LOOKS, _HOST_ON_PLATEAU = 65_536, 16, 750  # where a variable has no effect


def least_look(problem: Problem, plan: Plan) -> int:
    if problem.on_host or plan.is_heavy:
        return (_HOST_FIT_LOOK if plan.fits or plan.is_heavy else _HOST_LOOK) * problem.dim
    if problem.constrained:
        return _LOOK_CONSTRAINED
    if plan.fits:
        return _FIT_LOOK
    return _LOOK_IN_FEW.get(problem.dim, _LOOK)


def is_sure(search: Search, plan: Plan, evidence: Evidence, paying: Array) -> Array:
    descents, walkers = plan.place("descents"), plan.place("coordinates")
    others = np.array([name not in ("descents", "sweep") for name in plan.shares])
    heard = jnp.all((evidence.ended > 0) & (paying < _STILL_PAYING), where=others)
    hits = jnp.sum(evidence.hits, where=others)
    sure = heard & _has_stood(search, evidence) & (hits >= _POPULATION_HITS)
    if descents is not None:
        sure |= descents_agree(search, evidence, descents)
        if walkers is not None:
            enough = evidence.ended[descents] >= _DESCENTS_BESIDE_WALKERS
            sure |= enough & _walkers_agree(evidence, walkers)
    look, on_host = least_look(search.problem, plan), search.problem.on_host
    longer = _HOST_ON_PLATEAU * search.dim
    if not (on_host or plan.is_heavy):
        longer = _PLATEAU_LOOKS * look if search.problem.constrained else _ON_PLATEAU
    return sure & (~evidence.around.is_flat | (search.evaluations >= longer))


def is_rugged(hits: Array, ended: Array) -> Array:
    return _RUGGED * hits < ended


def descents_agree(search: Search, evidence: Evidence, descents: int) -> Array:
    hits, ended = evidence.hits[descents], evidence.ended[descents]
    simple = (hits >= _DESCENT_HITS) & (_SIMPLE * hits >= ended)
    if search.problem.on_host and search.problem.evaluator.is_wide:  # if hardly any disagrees
        simple |= (hits >= _HOST_FIT_HITS) & (ended - hits <= 1)
    needed = jnp.where(is_rugged(hits, ended), _RUGGED_HITS, _DESCENT_HITS)
    repeated = (evidence.hits_in_place[descents] >= needed) | (hits >= _LOOKALIKE_HITS)
    return simple | (repeated & _has_stood(search, evidence))


def may_yet_agree(evidence: Evidence, walkers: int) -> Array:
    """One miss is forgiven, and another for every two hits."""
    misses = evidence.ended[walkers] - evidence.hits[walkers]
    return (2 * misses <= 2 + evidence.hits[walkers]) & ~_walkers_agree(evidence, walkers)


def _walkers_agree(evidence: Evidence, walkers: int) -> Array:
    hits = evidence.hits[walkers]
    return (hits >= _WALKER_HITS) & (hits >= _WALKER_SHARE * evidence.ended[walkers])


def _has_stood(search: Search, evidence: Evidence) -> Array:
    """Whether the search has had as long again to improve on the best."""
    return evidence.improved_at <= search.evaluations // 2
