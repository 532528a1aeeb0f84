"""The methods, one to a file, and their names."""

import re
from typing import Any

from jaxswarm.inputs.checks import unknown
from jaxswarm.kit import Method
from jaxswarm.methods.defaults.auto import Auto
from jaxswarm.methods.defaults.for_fits import AutoFit, AutoLikelihood
from jaxswarm.methods.defaults.for_fronts import Frontier
from jaxswarm.methods.distributions.openes import OpenES
from jaxswarm.methods.distributions.snes import SNES
from jaxswarm.methods.evolution.cmaes import CMAES
from jaxswarm.methods.evolution.de import DE
from jaxswarm.methods.evolution.ga import GA
from jaxswarm.methods.evolution.lshade import LSHADE
from jaxswarm.methods.evolution.lsrtde import LSRTDE
from jaxswarm.methods.fronts.nsga2 import NSGA2
from jaxswarm.methods.fronts.smpso import SMPSO
from jaxswarm.methods.local.bfgs import BFGS
from jaxswarm.methods.local.grid import Grid
from jaxswarm.methods.local.multistart import Multistart
from jaxswarm.methods.local.refit import LevenbergMarquardt
from jaxswarm.methods.swarms.abc import ABC
from jaxswarm.methods.swarms.abc_annealing import ABCAnnealing
from jaxswarm.methods.swarms.bat import Bat
from jaxswarm.methods.swarms.bees import Bees
from jaxswarm.methods.swarms.cab import CAB
from jaxswarm.methods.swarms.cat import Cat
from jaxswarm.methods.swarms.cat_randomized import CatRandomized
from jaxswarm.methods.swarms.gsa import GSA
from jaxswarm.methods.swarms.gwo import GWO
from jaxswarm.methods.swarms.perch import PSS
from jaxswarm.methods.swarms.pso import PSO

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

FRONT_METHODS: dict[str, type[Method]] = {"nsga2": NSGA2, "smpso": SMPSO, "auto": Frontier}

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
    "bfgs": "one quasi-Newton descent",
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
        if full_name(method) in FRONT_METHODS.keys() - METHODS.keys():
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


def as_fit_method(method: Any, has_residuals: bool) -> Method:
    if isinstance(method, str) and method.lower() == "lm":
        return LevenbergMarquardt()
    method = as_method(method)
    if type(method) is not Auto:
        return method
    return AutoFit() if has_residuals else AutoLikelihood()


def as_front_method(method: Any) -> Method:
    if isinstance(method, str):
        name = method.lower().replace("-", "").replace("_", "").replace("nsgaii", "nsga2")
        if name not in FRONT_METHODS:
            raise ValueError(unknown("method for several objectives", method, FRONT_METHODS))
        method = FRONT_METHODS[name]
    method = Frontier() if method is Auto or isinstance(method, Auto) else as_method(method)
    if not getattr(method, "has_several_objectives", False):
        raise ValueError(unknown("method for several objectives", name_of(method), FRONT_METHODS))
    return method


def name_of(method: Method) -> str:
    """The name in `METHODS`, or else the class's."""
    kind = type(method)
    return next((name for name, known in METHODS.items() if known is kind), kind.__name__)
