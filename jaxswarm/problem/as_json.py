"""A space as JSON, and back."""

from typing import Any

import jax
import numpy as np

from jaxswarm.problem.around import Around
from jaxswarm.problem.spaces import Box, Permutation


def space_as_json(space: Box | Permutation) -> dict[str, Any] | None:
    """None for a pytree with classes of the user's own, which only their code can make."""
    if isinstance(space, Permutation):
        return {"permutation": space.n}
    layout = space._layout
    try:
        tree = _shape_of(space.lower)
    except TypeError:
        return None
    lower, upper = map(_spelt, space._flat_limits())
    if isinstance(space, Around):
        limits = {"lower": lower, "upper": upper} if layout.has_bounds else {}
        start, step = map(_spelt, space._home())
        pinned = [[at, a.dtype.name, a.tolist()] for at, a in space._encoding(False).pinned.items()]
        return {"tree": tree, "around": {"start": start, "step": step, **limits}, "pinned": pinned}
    masks = {"integer": layout.integer.tolist(), "log": layout.log.tolist()}
    masks["categorical"] = layout.categorical.tolist()
    masks |= {"periodic": layout.periodic.tolist()} if layout.periodic_bytes else {}
    return {"tree": tree, "lower": lower, "upper": upper, **masks}


def space_from(stored: dict[str, Any] | None) -> Box | Permutation:
    if stored is None:
        raise ValueError("the stored space has classes of your own, so pass it again as space=")
    if "permutation" in stored:
        return Permutation(stored["permutation"])
    layout = Box(_zeros_of(stored["tree"]), 1)._layout
    if "around" in stored:
        given = {n: layout.unflatten(np.array(row, float)) for n, row in stored["around"].items()}
        leaves = jax.tree.leaves(given["start"])
        for place, dtype, integers in stored.get("pinned", ()):
            leaves[place] = np.array(integers, dtype)
        return Around(**given | {"start": jax.tree.unflatten(layout.structure, leaves)})
    lower, upper = (layout.unflatten(np.array(stored[end], float)) for end in ("lower", "upper"))
    kinds = stored.keys() & {"integer", "log", "categorical", "periodic"}
    return Box(lower, upper, **{kind: layout.unflatten(np.array(stored[kind])) for kind in kinds})


def _spelt(row: Any) -> list[str]:
    return [repr(float(number)) for number in row]


def _shape_of(node: Any) -> Any:
    if node is None:
        return None
    if isinstance(node, np.ndarray | jax.Array):
        return {"array": list(node.shape)}
    if type(node) in (list, tuple):
        return {type(node).__name__: list(map(_shape_of, node))}
    if type(node) is dict and all(isinstance(key, str | int) for key in node):
        return {"dict": [[key, _shape_of(child)] for key, child in node.items()]}
    raise TypeError(type(node))


def _zeros_of(shape: Any) -> Any:
    if shape is None:
        return None
    ((kind, content),) = shape.items()
    if kind == "array":
        return np.zeros(content)
    if kind == "dict":
        return {key: _zeros_of(child) for key, child in content}
    return (list if kind == "list" else tuple)(map(_zeros_of, content))
