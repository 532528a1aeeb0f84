"""What a method is written with."""

from jaxswarm.core.cost import Cost
from jaxswarm.core.method import Method
from jaxswarm.core.points import Points, select
from jaxswarm.core.search import Search
from jaxswarm.core.settings import choice, count, number, setting, size, switch

__all__ = [
    "Cost",
    "Method",
    "Points",
    "Search",
    "choice",
    "count",
    "number",
    "select",
    "setting",
    "size",
    "switch",
]
