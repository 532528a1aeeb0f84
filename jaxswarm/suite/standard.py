"""Whole suites by one name, and their functions by name."""

import re
from collections.abc import Iterable

from jaxswarm.inputs.checks import unknown
from jaxswarm.suite.benchmark import Benchmark
from jaxswarm.suite.cec import cec2017, cec2022
from jaxswarm.suite.coco import bbob

SUITES = {
    "bbob": "COCO's 24 BBOB functions, in 2 or more variables and 15 instances each",
    "cec2017": "the 29 functions of CEC 2017, in 10, 30, 50 or 100 variables",
    "cec2022": "the 12 functions of CEC 2022, in 10 or 20 variables",
}
DEFAULT_DIM = 10
_NUMBERS = {"bbob": range(1, 25), "cec2017": [1, *range(3, 31)], "cec2022": range(1, 13)}
_NAME = re.compile(r"(bbob|cec2017|cec2022)(?:_f(\d+)(?:_i(\d+))?)?")


def is_in_a_suite(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def whole(
    name: str, dim: int | None = None, instances: int | Iterable[int] = 15
) -> list[Benchmark]:
    """The problems of a standard suite.

    Args:
        name: "bbob", "cec2017" or "cec2022"; or one function, such as "bbob_f08".
        dim: by default 10.
        instances: a number of BBOB instances, or a list of them.

    Returns:
        A list of `Benchmark`s.

    Raises:
        ValueError: if there is no such function or size.

    Examples:
        >>> import jaxswarm as js
        >>> len(js.suite.whole("bbob", dim=2, instances=3))
        72
    """
    if not (parts := _NAME.fullmatch(name.lower())):
        raise ValueError(unknown("suite", name, SUITES))
    numbers, dim = [int(parts[2])] if parts[2] else _NUMBERS[parts[1]], dim or DEFAULT_DIM
    if parts[1] != "bbob":
        return [(cec2017 if parts[1] == "cec2017" else cec2022)(number, dim) for number in numbers]
    chosen = list(instances) if isinstance(instances, Iterable) else range(1, instances + 1)
    return [bbob(n, dim, i) for n in numbers for i in ([int(parts[3])] if parts[3] else chosen)]
