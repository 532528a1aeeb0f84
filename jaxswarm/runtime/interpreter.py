"""Running a jaxpr from Python, stopping at each request.

The fragments between requests are compiled, each once. Loops and branches that hold a request are
followed in Python, so a branch that is a stage need not be compiled until it is taken.
"""

import functools
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxswarm.core.points import select
from jaxswarm.numerics.internals import Literal, eval_jaxpr, jaxprs_in_params, opened
from jaxswarm.numerics.jaxprs import equations, part_of
from jaxswarm.problem.requests import request_p, stage_p
from jaxswarm.runtime.hardware.threads import in_background

# The compiler's options for a fragment, from whether it is in a loop and from its largest array.
Options = Callable[[bool, int], dict[str, Any] | None]


_TRACING = threading.RLock()  # threads that share a program would each compile it


class Request(NamedTuple):
    task: Any
    batch_shape: tuple[int, ...]  # the leading axes that `vmap` added
    operands: Sequence[Any]


Steps = Generator[Request, Any, Any]  # it is sent each request's answer, and returns the outputs


class Compiled:
    """A function that is traced when it is first needed, and compiled in another thread."""

    def __init__(self, fun: Callable[..., Any], types: Sequence[Any], options: Any = None) -> None:
        self.fun, self._types, self._options = fun, types, options
        self._ready: Future[Any] | None = None

    def prepare(self) -> None:
        with _TRACING:
            if self._ready is None:
                lowered = jax.jit(self.fun).lower(*self._types)
                self._ready = in_background(lowered.compile, self._options)

    @functools.cached_property
    def call(self) -> Callable[..., Any]:
        self.prepare()
        assert self._ready is not None
        return self._ready.result()


class _Fragment(Compiled):
    def __init__(self, fun: Any, types: Sequence[Any], largest: int, options: Options) -> None:
        super().__init__(fun, types, options(False, largest))
        self._largest = largest

    def under(self, options: Options) -> "_Fragment":
        return _Fragment(self.fun, self._types, self._largest, options)


class _Step(NamedTuple):
    run: Any
    reads: list[int]
    writes: list[int]


class Routine:
    """A closed jaxpr, cut at its requests. Its variables live in numbered slots."""

    def __init__(self, closed: Any, options: Options) -> None:
        (jaxpr, constants), self._options = opened(closed), options
        self._is_prepared = False
        self._slots: dict[Any, int] = {}
        self._blank: list[Any] = []
        self._types: list[Any] = []
        self._inputs = [self._slot(variable) for variable in jaxpr.invars]
        for variable, value in zip(jaxpr.constvars, constants, strict=True):
            self._blank[self._slot(variable)] = _constant(value, variable.aval)
        self._steps = [
            _Step(step, list(map(self._slot, inputs)), list(map(self._slot, outputs)))
            for step, inputs, outputs in self._cut(jaxpr)
        ]
        self._outputs = list(map(self._slot, jaxpr.outvars))

    def _slot(self, atom: Any) -> int:
        literal = isinstance(atom, Literal)
        if not literal and atom in self._slots:
            return self._slots[atom]
        self._blank.append(_constant(atom.val, atom.aval) if literal else None)
        self._types += _types([atom])
        if not literal:
            self._slots[atom] = len(self._blank) - 1
        return len(self._blank) - 1

    def _cut(self, jaxpr: Any) -> list[tuple[Any, Sequence[Any], Sequence[Any]]]:
        """Each step with its inputs and outputs. An equation runs as late as it can,
        so that few arrays pass between the steps.
        """
        parts: list[Any] = []
        pending: list[Any] = []
        for equation in jaxpr.eqns:
            if _holds_request(equation):
                fragment, pending = _needed_for(equation.invars, pending)
                parts += [fragment, equation]
            else:
                pending.append(equation)
        parts.append(_needed_for(jaxpr.outvars, pending)[0])
        steps, read_later = [], set(_variables(jaxpr.outvars))
        for part in reversed(parts):
            if not isinstance(part, list):
                steps.append((self._control(part), part.invars, part.outvars))
            elif part:
                made = dict.fromkeys(v for step in part for v in step.outvars)
                read = dict.fromkeys(v for step in part for v in _variables(step.invars))
                inputs = [v for v in read if v not in made]
                outputs = [v for v in made if v in read_later]
                piece = part_of(jaxpr, inputs, outputs, part)
                fun = functools.partial(eval_jaxpr, piece, ())
                steps.append((self._compiled(fun, _types(inputs), made), inputs, outputs))
            read_later.update(_variables(steps[-1][1]) if steps else ())
        return steps[::-1]

    def _compiled(self, fun: Callable[..., Any], types: list[Any], made: Any) -> _Fragment:
        largest = max((array.size for array in (*types, *_types(made))), default=0)
        return _Fragment(fun, types, largest, self._options)

    def _control(self, equation: Any) -> Any:
        kinds = {
            "request": _Ask,
            "stage": _Stage,
            "while": _While,
            "scan": _Cycle,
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
        if not self._is_prepared:
            for step in sorted(self._steps, key=lambda step: type(step.run) is _Fragment):
                step.run.prepare()  # loops first, as they take longest
        self._is_prepared = True

    @property
    def has_stage(self) -> bool:
        return any(type(step.run) is _Stage for step in self._steps)

    def certain_requests(self) -> list[Request]:
        """Those outside any loop or branch, with types in place of their operands."""
        return [step.run.form for step in self._steps if type(step.run) is _Ask]

    def __call__(self, *inputs: Any) -> Steps:
        values = self._filled(inputs)
        yield from _perform(self._steps, values)
        return [values[slot] for slot in self._outputs]

    def _filled(self, inputs: Sequence[Any]) -> list[Any]:
        values = self._blank.copy()
        for slot, value in zip(self._inputs, inputs, strict=True):
            values[slot] = value
        return values


class _Cycle(Routine):
    """The body of a loop of fixed length, whose outputs are its last inputs the next time.

    Its last fragment is compiled together with the first of the next pass, which saves a call.
    """

    def __init__(self, equation: Any, options: Options) -> None:
        body, self._length = equation.params["jaxpr"], equation.params["length"]
        if _types(opened(body)[0].invars) != _types(equation.invars):
            raise TypeError("a method cannot evaluate inside lax.scan; use search.loop")
        super().__init__(body, in_loop(options))
        self._carried = self._inputs[len(self._inputs) - len(self._outputs) :]
        carry = self._compiled(lambda *same: same, [self._types[s] for s in self._outputs], ())
        self._opening, self._pass = [], [*self._steps, _Step(carry, self._outputs, self._carried)]
        first, last = self._steps[0], self._steps[-1]
        if type(first.run) is _Fragment and type(last.run) is _Fragment:
            self._opening = [first._replace(run=first.run.under(options))]  # it runs only once
            self._steps = self._pass = [*self._steps[1:-1], self._turn(last, first)]

    def _turn(self, last: _Step, first: _Step) -> _Step:
        earlier = {*last.reads, *self._outputs} - set(last.writes)
        reads = sorted(earlier | (set(first.reads) - set(self._carried)))

        def turn(*inputs: Any) -> list[Any]:
            values = dict(zip(reads, inputs, strict=True))
            values.update(zip(last.writes, last.run.fun(*map(values.get, last.reads)), strict=True))
            carry = [values[slot] for slot in self._outputs]
            values.update(zip(self._carried, carry, strict=True))
            return [*carry, *first.run.fun(*map(values.get, first.reads))]

        compiled = self._compiled(turn, [self._types[slot] for slot in reads], ())
        return _Step(compiled, reads, [*self._carried, *first.writes])

    def prepare(self) -> None:
        for step in (*self._pass, *self._opening):
            step.run.prepare()

    def __call__(self, *inputs: Any) -> Steps:
        values = self._filled(inputs)
        yield from _perform(self._opening, values)
        for _ in range(self._length):
            yield from _perform(self._pass, values)
        return [values[slot] for slot in self._carried]


def in_loop(options: Options) -> Options:
    return lambda _, largest: options(True, largest)


def _perform(steps: list[_Step], values: list[Any]) -> Steps:
    for run, reads, writes in steps:
        inputs = [values[slot] for slot in reads]
        outputs = run.call(*inputs) if type(run) is _Fragment else (yield from run(*inputs))
        for slot, value in zip(writes, outputs, strict=True):
            values[slot] = value


def _needed_for(atoms: Sequence[Any], steps: list[Any]) -> tuple[list[Any], list[Any]]:
    """The equations that the atoms need, with those that have effects; and the others."""
    needed, chosen, others = set(_variables(atoms)), [], []
    for step in reversed(steps):
        if step.effects or not needed.isdisjoint(step.outvars):
            needed.update(_variables(step.invars))
            chosen.append(step)
        else:
            others.append(step)
    return chosen[::-1], others[::-1]


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def _types(atoms: Sequence[Any]) -> list[Any]:
    return [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in atoms]


def type_of(leaf: Any) -> jax.ShapeDtypeStruct:
    aval = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def _constant(value: Any, aval: Array) -> Array:
    return value if isinstance(value, jax.Array) else jax.device_put(np.asarray(value, aval.dtype))


def _holds_request(equation: Any) -> bool:
    inner = jaxprs_in_params(equation.params)
    steps = (equation, *(step for jaxpr in inner for step in equations(jaxpr)))
    return any(step.primitive in (request_p, stage_p) for step in steps)


class _Ask:
    def __init__(self, equation: Any, options: Options) -> None:
        params = equation.params
        self.form = Request(params["task"], params["batch_shape"], _types(equation.invars))

    def prepare(self) -> None:
        """Whoever answers has its own compiling to do."""

    def __call__(self, *operands: Any) -> Steps:
        return (yield Request(self.form.task, self.form.batch_shape, operands))


class _Switch:
    def __init__(self, equation: Any, options: Options) -> None:
        self._branches = [Routine(branch, options) for branch in equation.params["branches"]]

    def prepare(self) -> None:
        """A later branch that is a stage is compiled only when it is taken."""
        for place, branch in enumerate(self._branches):
            if place == 0 or not branch.has_stage:
                branch.prepare()

    def __call__(self, index: Any, *operands: Any) -> Steps:
        branch = self._branches[int(np.asarray(index))]
        branch.prepare()
        return branch(*operands)


class _Stage:
    def __init__(self, equation: Any, options: Options) -> None:
        self._fun, self._types = equation.params["fun"], _types(equation.invars)
        self._options = options

    def prepare(self) -> None:
        with _TRACING:
            self._routine.prepare()

    @functools.cached_property
    def _routine(self) -> Routine:
        """It is not even traced before its branch is prepared."""
        return Routine(jax.make_jaxpr(self._fun)(*self._types), self._options)

    def __call__(self, *operands: Any) -> Steps:
        return self._routine(*operands)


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
        while (running := np.asarray((yield from self._test(*tested, *carry))[0])).any():
            self._body.prepare()
            advanced = yield from self._body(*fixed, *carry)
            # Under `vmap` each run has its own test, and those that have ended keep their carry.
            carry = advanced if running.all() else _select(running, list(advanced), list(carry))
        return carry


_select = jax.jit(select)
