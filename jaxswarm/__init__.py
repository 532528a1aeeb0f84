"""Swarm global optimizers in JAX."""

from jaxswarm import kit, suite
from jaxswarm.auto.default import Auto
from jaxswarm.core.method import Method
from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.fitting.fit import fit
from jaxswarm.fitting.result import Fit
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
from jaxswarm.methods.wrappers.relaunch import Relaunch
from jaxswarm.methods.wrappers.territories import Territories
from jaxswarm.multimodal.minima import minima
from jaxswarm.multimodal.result import Minima
from jaxswarm.multiobjective.front import Front
from jaxswarm.multiobjective.nsga2 import NSGA2
from jaxswarm.multiobjective.pareto import pareto
from jaxswarm.multiobjective.smpso import SMPSO
from jaxswarm.problem.around import Around
from jaxswarm.problem.host.host import host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import Box, Permutation
from jaxswarm.runtime.hardware.process import configure
from jaxswarm.solver.asker import Asker
from jaxswarm.solver.registry import METHODS
from jaxswarm.solver.solve import solve
from jaxswarm.study.study import Study
from jaxswarm.study.tables.sheet import Sheet
from jaxswarm.study.tables.table import Table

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
