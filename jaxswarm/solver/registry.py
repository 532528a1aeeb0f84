"""The methods by their names."""

import re
from typing import Any

from jaxswarm.auto.default import Auto
from jaxswarm.inputs.checks import unknown
from jaxswarm.kit import Method
from jaxswarm.methods.distribution.openes import OpenES
from jaxswarm.methods.distribution.snes import SNES
from jaxswarm.methods.evolution.cmaes import CMAES
from jaxswarm.methods.evolution.de import DE
from jaxswarm.methods.evolution.ga import GA
from jaxswarm.methods.evolution.lshade import LSHADE
from jaxswarm.methods.evolution.lsrtde import LSRTDE
from jaxswarm.methods.local.bfgs import BFGS
from jaxswarm.methods.local.grid import Grid
from jaxswarm.methods.local.multistart import Multistart
from jaxswarm.methods.swarm.abc import ABC
from jaxswarm.methods.swarm.abc_annealing import ABCAnnealing
from jaxswarm.methods.swarm.bat import Bat
from jaxswarm.methods.swarm.bees import Bees
from jaxswarm.methods.swarm.cab import CAB
from jaxswarm.methods.swarm.cat import Cat
from jaxswarm.methods.swarm.cat_randomized import CatRandomized
from jaxswarm.methods.swarm.gsa import GSA
from jaxswarm.methods.swarm.gwo import GWO
from jaxswarm.methods.swarm.perch import PSS
from jaxswarm.methods.swarm.pso import PSO

METHODS: dict[str, type[Method]] = {
    "pss": PSS,
    "pso": PSO,
    "bees": Bees,
    "abc": ABC,
    "abc_annealing": ABCAnnealing,
    "gwo": GWO,
    "cat": Cat,
    "cat_randomized": CatRandomized,
    "bat": Bat,
    "cab": CAB,
    "ga": GA,
    "de": DE,
    "gsa": GSA,
    "bfgs": BFGS,
    "multistart": Multistart,
    "grid": Grid,
    "cmaes": CMAES,
    "lshade": LSHADE,
    "lsrtde": LSRTDE,
    "openes": OpenES,
    "snes": SNES,
    "auto": Auto,
}


#: What each name stands for.
TITLES = {
    "pss": "Perch School Search",
    "pso": "particle swarm",
    "bees": "the bees algorithm",
    "abc": "artificial bee colony",
    "abc_annealing": "bee colony with annealing",
    "gwo": "grey wolf optimizer",
    "cat": "cat swarm",
    "cat_randomized": "randomised cat swarm",
    "bat": "bat algorithm",
    "cab": "Collective Animal Behavior",
    "ga": "genetic algorithm",
    "de": "differential evolution",
    "gsa": "gravitational search",
    "bfgs": "one quasi-Newton local search",
    "multistart": "BFGS from one random point after another",
    "grid": "every node of a grid",
    "cmaes": "covariance matrix adaptation evolution strategy",
    "lshade": "adaptive differential evolution with a shrinking population",
    "lsrtde": "differential evolution that follows its rate of success",
    "openes": "OpenAI's evolution strategy",
    "snes": "separable natural evolution strategy",
    "auto": "the default portfolio",
}
ALIASES = {
    "perch": "pss",
    "particle_swarm": "pso",
    "bee_colony": "abc",
    "wolf": "gwo",
    "grey_wolf": "gwo",
    "cat_randomised": "cat_randomized",
    "animals": "cab",
    "genetic": "ga",
    "differential_evolution": "de",
    "gravity": "gsa",
    "cma": "cmaes",
    "cma_es": "cmaes",
    "open_es": "openes",
    "l_shade": "lshade",
    "l_srtde": "lsrtde",
}


def full_name(typed: str) -> str:
    """The name in `METHODS` for any case, hyphens or an alias; else the text in lower case."""
    plain = typed.lower().replace("-", "_").replace(" ", "_")
    return plain if plain in METHODS else ALIASES.get(plain, typed.lower())


def _slips(typed: str) -> list[str]:
    """The names of which this is one with a letter doubled. Another name that is close to ours is
    likely another algorithm's.
    """
    return [name for name in METHODS if name == re.sub(r"(.)\1", r"\1", typed.lower(), count=1)]


def as_method(method: Any) -> Method:
    """A method as given, or one with its defaults, by name or by class."""
    if isinstance(method, str):
        if full_name(method) in ("nsga2", "smpso"):
            raise ValueError(f"{method} is for several objectives: use js.pareto")
        if method.lower() == "lm":
            raise ValueError("lm needs residuals or a likelihood: use js.fit")
        if full_name(method) not in METHODS:
            raise ValueError(unknown("method", method, METHODS, _slips(method)))
        method = METHODS[full_name(method)]
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name in js.METHODS or a js.Method, not {method!r}")
    return method


def name_of(method: Method) -> str:
    """The name in `METHODS`, or else the class's."""
    kind = type(method)
    return next((name for name, known in METHODS.items() if known is kind), kind.__name__)
