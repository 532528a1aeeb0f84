"""Test problems with known solutions."""

from jaxswarm.suite.benchmark import Benchmark
from jaxswarm.suite.catalogue import get, names
from jaxswarm.suite.cec import cec2017, cec2022
from jaxswarm.suite.coco import bbob
from jaxswarm.suite.fronts import dtlz, zdt
from jaxswarm.suite.standard import whole

__all__ = ["Benchmark", "bbob", "cec2017", "cec2022", "dtlz", "get", "names", "whole", "zdt"]
