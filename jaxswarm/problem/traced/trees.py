"""A traced function of pytrees, which shares what is compiled with any of equal code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax

from jaxswarm.numerics.internals import eval_jaxpr
from jaxswarm.problem.traced.code import Code, fresh_trace
from jaxswarm.problem.traced.fingerprint import digest, structure


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedTree:
    numbers: tuple[Any, ...]
    code: Code = field(metadata={"static": True})
    form: Any = field(metadata={"static": True})  # of what it returns

    @classmethod
    def of(cls, fun: Callable[..., Any], *like: Any) -> "TracedTree":
        forms = []

        def flat(*inputs: Any) -> list[Any]:
            leaves, form = jax.tree.flatten(fun(*inputs))
            forms.append(form)
            return [*leaves, 0]  # code has at least one output

        jaxpr, constants = fresh_trace(flat, *like)
        return cls(tuple(constants), Code(jaxpr, values_only=True), forms[0])

    def __call__(self, *inputs: Any) -> Any:
        outputs = eval_jaxpr(self.code.jaxpr, (), *jax.tree.leaves(inputs), *self.numbers)
        return jax.tree.unflatten(self.form, outputs[:-1])

    @property
    def reads_last_input(self) -> bool:
        jaxpr = self.code.jaxpr
        last = jaxpr.invars[-1 - len(self.numbers)]
        return any(atom is last for step in jaxpr.eqns for atom in step.invars)

    def digest(self) -> str:
        return digest((structure(self.code.jaxpr), self.numbers))
