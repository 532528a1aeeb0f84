"""Swarm global optimizers in JAX."""

from jaxswarm import kit, suite
from jaxswarm.basins.found import Minima
from jaxswarm.basins.minima import minima
from jaxswarm.doors.asker import Asker
from jaxswarm.doors.solve import solve
from jaxswarm.engine.hardware.process import configure
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.fitting.fit import fit
from jaxswarm.fitting.report import Fit
from jaxswarm.kit.method import Method
from jaxswarm.kit.status import Status
from jaxswarm.methods import METHODS
from jaxswarm.methods.defaults.auto import Auto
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
from jaxswarm.methods.wrappers.relaunch import Relaunch
from jaxswarm.methods.wrappers.territories import Territories
from jaxswarm.problem.around import Around
from jaxswarm.problem.hosted.host import host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import Box, Permutation
from jaxswarm.study.study import Study
from jaxswarm.study.tables.sheet import Sheet
from jaxswarm.study.tables.table import Table
from jaxswarm.tradeoffs.front import Front
from jaxswarm.tradeoffs.pareto import pareto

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
    "LSRTDE",
    "METHODS",
    "NSGA2",
    "PSO",
    "PSS",
    "SMPSO",
    "SNES",
    "ABCAnnealing",
    "Around",
    "Asker",
    "Auto",
    "Bat",
    "Bees",
    "Box",
    "Cat",
    "CatRandomized",
    "Fit",
    "Front",
    "Grid",
    "Method",
    "Minima",
    "Multistart",
    "OpenES",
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
    "fit",
    "host",
    "kit",
    "minima",
    "pareto",
    "solve",
    "suite",
]


def __getattr__(name: str) -> object:
    """`js.plot` loads on first use, as Matplotlib is optional."""
    if name == "plot":
        import importlib

        return importlib.import_module("jaxswarm.plot")
    raise AttributeError(f"module 'jaxswarm' has no attribute {name!r}")
