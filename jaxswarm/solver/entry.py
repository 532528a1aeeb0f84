"""What every function that users call to search has in common."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxswarm.inputs.keywords import Answer, Given, naming_keywords


class _NeedsMeshError(Exception):
    """It holds the mesh."""


def entry_point(function: Callable[Given, Answer]) -> Callable[Given, Answer]:
    """Data on a mesh's explicit axes give that mesh to the type of every array that is computed
    from them. A loop's first carry has it too only under the mesh, so the call begins again there.
    """

    @functools.wraps(function)
    def called(*args: Given.args, **keywords: Given.kwargs) -> Answer:
        try:
            return function(*args, **keywords)
        except _NeedsMeshError as needed:
            (context,) = needed.args
        with context:
            return function(*args, **keywords)

    return naming_keywords(called)


def require_mesh_of(tree: Any, is_staged: bool) -> None:
    if not jax.sharding.get_abstract_mesh().empty:
        return
    arrays: list[Any] = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    for leaf in arrays:
        if (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes:
            raise _NeedsMeshError(
                jax.sharding.use_abstract_mesh(mesh)
                if is_staged
                else jax.set_mesh(leaf.sharding.mesh)
            )
