"""The names of arrays in files. They follow the fields of a pytree, as these were first called."""

from collections.abc import Iterator
from typing import Any

import jax

#: For the library's own classes: the stored name of each field that has been renamed.
_FIELDS = {
    "AskTellState": {"._mean": ".mean", ".pending": ".question"},
    "BFGSState": {".iterate": ".site"},
    "ParetoState": {".population": ".stock", ".local": ".descents"},
    "Relaxed": {".population": ".stock"},
    "Run": {".state": ".runs.state", ".stop_state": ".runs.watch", ".reached": ".runs.reached"},
}
#: What comes before every field of a class.
_PREFIXES = dict.fromkeys(("PortfolioState", "LargeState"), "['portfolio']")
STATE = _FIELDS["Run"][".state"]


def named(tree: Any, prefix: str = "") -> dict[str, Any]:
    """The leaves by their stored names, in the order of `jax.tree.leaves`."""
    return dict(_leaves(tree, prefix))


def _leaves(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    kind = type(node).__name__ if type(node).__module__.startswith("jaxswarm.") else ""
    for path, child in jax.tree.leaves_with_path(node, lambda inner: inner is not node):
        if field := jax.tree_util.keystr(path):
            field = _PREFIXES.get(kind, "") + _FIELDS.get(kind, {}).get(field, field)
            yield from _leaves(child, name + field)
        else:
            yield name, child
