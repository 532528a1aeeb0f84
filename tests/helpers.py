import collections
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.core.evaluation import Tally
from jaxswarm.fitting.default import AutoFit
from jaxswarm.numerics.internals import IS_JAX_0_10
from jaxswarm.numerics.random import Draws
from jaxswarm.runtime.hardware import devices
from jaxswarm.study.cell import Cell

ROOT = Path(__file__).parent.parent
CENTRE = np.array([1.5, -2.5])
BOX = js.Box(-5, 5, shape=2)
_XLA_FLAGS = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
# The environment in which a process spends least on compiling.
QUICK_COMPILER = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
QUICK_COMPILER |= {"XLA_FLAGS": _XLA_FLAGS} if IS_JAX_0_10 else {}


# One of each kind of schedule. What the engine alone does is tested with these only.
SCHEDULES = ("pso", "lshade", "bfgs", "auto")


def wider():
    """The default makes more evaluations at once on a GPU, and in `make rehearsal`."""
    return 1 if devices.platform() == "cpu" else 4


def bowl(x, centre=None):
    # A copy, as JAX may remember an array in the precision of an earlier test.
    return jnp.sum((x - (CENTRE.copy() if centre is None else centre)) ** 2)


class Log:
    """A batched host objective that keeps every point and value."""

    def __init__(self, fun):
        self.fun, self.batches, self.outputs = fun, [], []

    def __call__(self, x):
        self.batches.append(x.copy())
        self.outputs.append(self.fun(x))
        return self.outputs[-1]

    @property
    def host(self):
        return js.host(self, batched=True)

    @property
    def points(self):
        return np.concatenate(self.batches)

    @property
    def values(self):
        return np.concatenate(self.outputs)


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


def python(*arguments, env=None, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        env=os.environ | (env or {}),
        **options,
    )


def cpu_devices(count):
    """The environment of a process that has so many devices, also on a host with a GPU."""
    return {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(count)}


def in_two_processes(script, more=lambda index: (), devices=1):
    """What each has printed. Its arguments are the coordinator's address, its index, and `more`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    direct = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options["env"] = direct | QUICK_COMPILER | cpu_devices(devices)
    commands = ([sys.executable, "-c", script, address, i, *map(str, more(i))] for i in "01")
    pair = [subprocess.Popen(command, **options) for command in commands]
    try:
        outputs = [process.communicate(timeout=300) for process in pair]
    finally:
        for process in pair:
            process.kill()
    assert [process.returncode for process in pair] == [0, 0], outputs
    return [output for output, _ in outputs]


def made_up(method, function, values, shifted=False):
    values = np.array(values, float)
    about = {"method": method, "settings": "", "function": function, "dim": 1, "shifted": shifted}
    about |= {
        "runs": len(values),
        "minimum": 0,
        "maximize": False,
        "seconds": 0,
        "compile_seconds": 0,
    }
    ones = np.ones(len(values), int)
    return Cell(about, values[:, None], values, 0 * ones, -1 * np.isinf(values), ones, ones)


def default_for(options):
    return AutoFit() if "_evaluator" in options else js.Auto()


def new_search(fun=bowl, box=BOX, key=0, evaluations=10_000, x0=None, **options):
    """What the default method's strategies see before anything is evaluated."""
    algorithm = default_for(options).build(
        js.Problem(fun, box, **options), evaluations=evaluations, x0=x0
    )
    problem = algorithm.problem
    draws = Draws.from_key(key, problem.dtype)
    return js.kit.Search(algorithm, Tally.empty(problem), jnp.int32(0), None, draws)


def row(tree, index):
    return jax.tree.map(lambda leaf: leaf[index], tree)


Flat = collections.namedtuple("Flat", "best trial active independent adopted is_original settled")


def flat(state):
    """The state of `LocalSearches`, without its levels."""
    places = state.slots
    flags = places.independent, places.adopted, places.is_original
    return Flat(*places.runs[:3], *flags, state.settled)


def changed(state, **fields):
    """The state of `LocalSearches` with other fields, on whichever level they are."""

    def own(level):
        return level._replace(**{name: fields[name] for name in fields.keys() & level._fields})

    places = own(state.slots)._replace(runs=own(state.slots.runs))
    return own(state)._replace(slots=places)


def watched(search):
    """A list that gets each answer of the objective to this search: points, and derivatives."""
    answers, compute = [], search.compute

    def noted(*request, **options):
        answers.append(compute(*request, **options))
        return answers[-1]

    search.compute = noted
    return answers
