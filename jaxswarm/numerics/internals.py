"""Every part of JAX that we use and that may change between its releases.

No other file imports these, and nothing here has a fallback, so a change fails at once and here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.core import ShapedArray, Tracer, eval_context, eval_jaxpr
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive, Var, jaxprs_in_params
from jax.interpreters import ad, batching, mlir

__all__ = [
    "ClosedJaxpr",
    "Jaxpr",
    "Literal",
    "ShapedArray",
    "Tracer",
    "Var",
    "eval_context",
    "eval_jaxpr",
    "jaxprs_in_params",
]

#: The last release for Python 3.11.
IS_JAX_0_10 = jax.__version_info__ < (0, 10, 3)
#: Every setting that JAX offers as a `with` block, whichever version this is.
SETTINGS = [s for s in vars(jax).values() if isinstance(s, type(jax.enable_x64))]
assert jax.default_matmul_precision in SETTINGS and jax.default_device in SETTINGS


def opened(closed: Any) -> tuple[Any, Any]:
    """A closed jaxpr's code and its constants. Newer releases have one class for both."""
    return closed if ClosedJaxpr is Jaxpr else closed.jaxpr, closed.consts


def primitive(
    name: str,
    run: Callable[..., Any] | None,
    types: Callable[..., Any],
    batch: Callable[..., Any],
    *,
    on_cpu: Callable[..., Any] | None = None,
    jvp: Callable[..., Any] | None = None,
    several: bool = False,
    cacheable: bool = True,
) -> Primitive:
    """An operation of our own, which sees each `vmap` and is traced only when it is lowered.

    `run` computes it, or `on_cpu` for that compiler.
    """
    made = Primitive(name)
    made.multiple_results = several
    made.def_abstract_eval(types)

    def batched(_: Any, operands: Any, axes: Any, /, **params: Any) -> Any:
        if any(axis is not None for axis in axes):
            return batch(operands, axes, **params)
        outputs = made.bind(*operands, **params)
        return outputs, [None] * len(outputs) if several else None

    batching.fancy_primitive_batchers[made] = batched
    if run is not None:
        made.def_impl(
            lambda *operands, **params: (
                on_cpu if on_cpu and jax.default_backend() == "cpu" else run
            )(*operands, **params)
        )
        mlir.register_lowering(made, mlir.lower_fun(run, several), cacheable=cacheable)
    if on_cpu is not None:
        mlir.register_lowering(made, mlir.lower_fun(on_cpu, several), platform="cpu")
    if jvp is not None:
        ad.primitive_jvps[made] = lambda primals, tangents, **params: jvp(
            tuple(primals), tuple(map(ad.instantiate_zeros, tangents)), **params
        )
    return made


def repeated(equation: Any) -> Callable[[Sequence[Any]], Any]:
    """An equation as a function of other operands. It keeps any custom derivative rule."""
    bind, params = equation.primitive.bind, equation.primitive.get_bind_params(equation.params)
    return lambda operands: bind(*operands, **params)
