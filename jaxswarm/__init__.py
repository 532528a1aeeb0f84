"""Swarm global optimizers in JAX."""

from jaxswarm import suite
from jaxswarm.core.host import host
from jaxswarm.core.method import Method
from jaxswarm.core.problem import Problem
from jaxswarm.core.spaces import Box, Permutation
from jaxswarm.engine.process import configure
from jaxswarm.engine.result import Result
from jaxswarm.engine.solve import solve
from jaxswarm.engine.status import Status
from jaxswarm.engine.stopping import Stop
from jaxswarm.methods import METHODS
from jaxswarm.methods.abc import ABC
from jaxswarm.methods.abc_annealing import ABCAnnealing
from jaxswarm.methods.auto import Auto
from jaxswarm.methods.bat import Bat
from jaxswarm.methods.bees import Bees
from jaxswarm.methods.bfgs import BFGS
from jaxswarm.methods.cab import CAB
from jaxswarm.methods.cat import Cat
from jaxswarm.methods.cat_randomized import CatRandomized
from jaxswarm.methods.cmaes import CMAES
from jaxswarm.methods.de import DE
from jaxswarm.methods.ga import GA
from jaxswarm.methods.grid import Grid
from jaxswarm.methods.gsa import GSA
from jaxswarm.methods.gwo import GWO
from jaxswarm.methods.lshade import LSHADE
from jaxswarm.methods.multistart import Multistart
from jaxswarm.methods.perch import PSS
from jaxswarm.methods.pso import PSO
from jaxswarm.methods.relaunch import Relaunch
from jaxswarm.methods.territories import Territories
from jaxswarm.study.study import Study
from jaxswarm.study.table import Sheet, Table

__all__ = [
    "ABC",
    "BFGS",
    "CAB",
    "CMAES",
    "DE",
    "GA",
    "GSA",
    "GWO",
    "LSHADE",
    "METHODS",
    "PSO",
    "PSS",
    "ABCAnnealing",
    "Auto",
    "Bat",
    "Bees",
    "Box",
    "Cat",
    "CatRandomized",
    "Grid",
    "Method",
    "Multistart",
    "Permutation",
    "Problem",
    "Relaunch",
    "Result",
    "Sheet",
    "Status",
    "Stop",
    "Study",
    "Table",
    "Territories",
    "configure",
    "host",
    "solve",
    "suite",
]


def __getattr__(name: str) -> object:
    """`js.plot` loads on first use, as Matplotlib is optional."""
    if name == "plot":
        import importlib

        return importlib.import_module("jaxswarm.plot")
    raise AttributeError(f"module 'jaxswarm' has no attribute {name!r}")
