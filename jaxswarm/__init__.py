"""Swarm global optimizers in JAX."""

from jaxswarm import suite
from jaxswarm.core.host import host
from jaxswarm.core.method import Method
from jaxswarm.core.problem import Problem
from jaxswarm.core.spaces import Box, Permutation
from jaxswarm.engine.result import Result
from jaxswarm.engine.solve import solve
from jaxswarm.engine.status import Status
from jaxswarm.engine.stopping import Stop
from jaxswarm.methods import *
