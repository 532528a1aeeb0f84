"""Pictures of searches and studies. Each function draws on the axes `ax`, and returns them."""

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise ImportError("plots need matplotlib: install jaxswarm with its `plot` extra") from None

from jaxswarm.plot.curves import best_and_mean, convergence
from jaxswarm.plot.explorer import explore
from jaxswarm.plot.fits import fit, profiles
from jaxswarm.plot.fronts import front
from jaxswarm.plot.maps import animate, population, surface
from jaxswarm.plot.minima import minima
from jaxswarm.plot.overview import critical_difference, ecdf, panels
from jaxswarm.plot.tables import errors, sweep

__all__ = [
    "animate",
    "best_and_mean",
    "convergence",
    "critical_difference",
    "ecdf",
    "errors",
    "explore",
    "fit",
    "front",
    "minima",
    "panels",
    "population",
    "profiles",
    "surface",
    "sweep",
]
