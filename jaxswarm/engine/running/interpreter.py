"""Running a jaxpr from Python, stopping at each request.

The stretches between requests are compiled, each once. Loops and branches that hold a request are
followed in Python, so a branch that is never taken is never compiled.
"""

import functools
import operator
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from jaxswarm.engine.hardware.threads import in_background
from jaxswarm.kit.points import select
from jaxswarm.numerics.jaxprs import equations, part_of
from jaxswarm.problem.requests import request_p, stage_p

Options = dict[str, Any] | None


class Request(NamedTuple):
    task: Any
    lanes: tuple[int, ...]  # the leading axes that `vmap` added
    operands: Sequence[Any]


Steps = Generator[Request, Any, Any]  # it is sent each request's answer, and returns the outputs


class Compiled:
    """A function that is traced when it is first needed, and compiled in another thread."""

    def __init__(self, fun: Callable[..., Any], types: Sequence[Any], options: Options) -> None:
        self._fun, self._types, self._options = fun, types, options
        self._ready: Future[Any] | None = None

    def prepare(self) -> None:
        if self._ready is None:
            lowered = jax.jit(self._fun).lower(*self._types)
            self._ready = in_background(lowered.compile, self._options)

    @functools.cached_property
    def call(self) -> Callable[..., Any]:
        self.prepare()
        assert self._ready is not None
        return self._ready.result()


class Routine:
    """A closed jaxpr, cut at its requests."""

    def __init__(self, closed: Any, options: Options) -> None:
        jaxpr, self._options = closed.jaxpr, options
        self._slots: dict[Any, int] = {}
        self._blank: list[Any] = []
        self._inputs = [self._slot(variable) for variable in jaxpr.invars]
        for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
            self._blank[self._slot(variable)] = _constant(value, variable.aval)
        self._steps = [
            (step, self._reader(inputs), [self._slot(variable) for variable in outputs])
            for step, inputs, outputs in self._cut(jaxpr)
        ]
        self._outputs = self._reader(jaxpr.outvars)

    def _slot(self, atom: Any) -> int:
        if isinstance(atom, Literal):
            self._blank.append(_constant(atom.val, atom.aval))
            return len(self._blank) - 1
        if atom not in self._slots:
            self._slots[atom] = len(self._blank)
            self._blank.append(None)
        return self._slots[atom]

    def _reader(self, atoms: Sequence[Any]) -> Callable[[list[Any]], Sequence[Any]]:
        slots = [self._slot(atom) for atom in atoms]
        if len(slots) > 1:
            return operator.itemgetter(*slots)
        return lambda values: [values[slot] for slot in slots]

    def _cut(self, jaxpr: Any) -> list[tuple[Any, Sequence[Any], Sequence[Any]]]:
        """Each step with its inputs and outputs. Equations that nothing needs are dropped."""
        needed = dict.fromkeys(_variables(jaxpr.outvars))
        steps: list[Any] = []
        stretch: list[Any] = []
        after: dict[Any, None] = dict(needed)

        def close() -> None:
            if stretch:
                made = dict.fromkeys(v for step in stretch[::-1] for v in step.outvars)
                read = dict.fromkeys(v for step in stretch[::-1] for v in _variables(step.invars))
                inputs, outputs = (
                    [v for v in read if v not in made],
                    [v for v in made if v in after],
                )
                piece = part_of(jaxpr, inputs, outputs, stretch[::-1])
                fun = functools.partial(jax.core.eval_jaxpr, piece, ())
                steps.append((Compiled(fun, _types(inputs), self._options), inputs, outputs))
                stretch.clear()

        for equation in reversed(jaxpr.eqns):
            if _holds_request(equation):
                close()
                steps.append((self._control(equation), equation.invars, equation.outvars))
                needed.update(dict.fromkeys(_variables(equation.invars)))
                after = dict(needed)
            elif equation.effects or any(variable in needed for variable in equation.outvars):
                stretch.append(equation)
                needed.update(dict.fromkeys(_variables(equation.invars)))
        close()
        return steps[::-1]

    def _control(self, equation: Any) -> Any:
        kinds = {
            "request": _Ask,
            "stage": _Stage,
            "while": _While,
            "scan": _Repeat,
            "cond": _Switch,
        }
        name = equation.primitive.name
        if name in kinds:
            return kinds[name](equation, self._options)
        if name == "jit":
            return Routine(equation.params["jaxpr"], self._options)
        raise TypeError(f"a method cannot evaluate inside JAX's {name}; use search.loop")

    def prepare(self) -> None:
        """Start compiling what every call needs."""
        for step, _, _ in self._steps:
            step.prepare()

    def __call__(self, *inputs: Any) -> Steps:
        values = self._blank.copy()
        for slot, value in zip(self._inputs, inputs, strict=True):
            values[slot] = value
        for step, read, slots in self._steps:
            if type(step) is Compiled:
                outputs = step.call(*read(values))
            else:
                outputs = yield from step(*read(values))
            for slot, value in zip(slots, outputs, strict=True):
                values[slot] = value
        return self._outputs(values)


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def _types(atoms: Sequence[Any]) -> list[Any]:
    return [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in atoms]


def _constant(value: Any, aval: Any) -> Any:
    return value if isinstance(value, jax.Array) else jax.device_put(np.asarray(value, aval.dtype))


def _holds_request(equation: Any) -> bool:
    inner = jaxprs_in_params(equation.params)
    steps = (equation, *(step for jaxpr in inner for step in equations(jaxpr)))
    return any(step.primitive in (request_p, stage_p) for step in steps)


class _Ask:
    def __init__(self, equation: Any, options: Options) -> None:
        self._task, self._lanes = equation.params["task"], equation.params["lanes"]

    def prepare(self) -> None:
        """Whoever answers has its own compiling to do."""

    def __call__(self, *operands: Any) -> Steps:
        return (yield Request(self._task, self._lanes, operands))


class _Switch:
    def __init__(self, equation: Any, options: Options) -> None:
        self._branches = [Routine(branch, options) for branch in equation.params["branches"]]

    def prepare(self) -> None:
        """A branch is compiled when it is taken."""

    def __call__(self, index: Any, *operands: Any) -> Steps:
        branch = self._branches[int(np.asarray(index))]
        branch.prepare()
        return branch(*operands)


class _Stage:
    def __init__(self, equation: Any, options: Options) -> None:
        self._fun, self._types = equation.params["fun"], _types(equation.invars)
        self._options = options

    def prepare(self) -> None:
        """It is not even traced before it is reached."""

    @functools.cached_property
    def _routine(self) -> Routine:
        routine = Routine(jax.make_jaxpr(self._fun)(*self._types), self._options)
        routine.prepare()
        return routine

    def __call__(self, *operands: Any) -> Steps:
        return self._routine(*operands)


class _Repeat:
    def __init__(self, equation: Any, options: Options) -> None:
        body = equation.params["jaxpr"]
        if _types(body.jaxpr.invars) != _types(equation.invars):
            raise TypeError("a method cannot evaluate inside lax.scan; use search.loop")
        self._body, self._length = Routine(body, options), equation.params["length"]
        self._fixed = len(equation.invars) - len(equation.outvars)

    def prepare(self) -> None:
        self._body.prepare()

    def __call__(self, *operands: Any) -> Steps:
        fixed, carry = operands[: self._fixed], operands[self._fixed :]
        for _ in range(self._length):
            carry = yield from self._body(*fixed, *carry)
        return carry


class _While:
    def __init__(self, equation: Any, options: Options) -> None:
        params = equation.params
        self._test = Routine(params["cond_jaxpr"], options)
        self._body = Routine(params["body_jaxpr"], options)
        self._ends = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def prepare(self) -> None:
        self._test.prepare()

    def __call__(self, *operands: Any) -> Steps:
        first, second = self._ends
        tested, fixed, carry = operands[:first], operands[first:second], operands[second:]
        while (going := np.asarray((yield from self._test(*tested, *carry))[0])).any():
            self._body.prepare()
            advanced = yield from self._body(*fixed, *carry)
            # Under `vmap` each lane has its own test, and those that have ended keep their carry.
            carry = advanced if going.all() else _select(going, list(advanced), list(carry))
        return carry


_select = jax.jit(select)
