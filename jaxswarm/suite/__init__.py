"""Test problems with known solutions."""

from jaxswarm.suite.benchmark import Benchmark
from jaxswarm.suite.catalogue import get, names

__all__ = ["Benchmark", "get", "names"]
