import gc
import os
import signal
from unittest import mock

import jax
import pytest
from helpers import QUICK_COMPILER
from hypothesis import settings

import jaxswarm as js
from jaxswarm.study import runner

os.environ.setdefault("MPLBACKEND", "Agg")
# Otherwise the first process takes most of a GPU, and leaves none for the other workers.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# A background job starts with Ctrl-C ignored, and would pass that on to the processes under test.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# The tests are nearly all tracing and compiling. Subprocesses keep JAX's defaults, unless they ask.
jax.config.update("jax_include_full_tracebacks_in_locations", False)
gc.set_threshold(100_000)
with mock.patch.dict(os.environ, QUICK_COMPILER):
    IS_CPU = jax.default_backend() == "cpu"
jax.config.update("jax_disable_most_optimizations", IS_CPU)


def pytest_configure(config):
    """Many tests compile the same programs. `--cache-clear` empties the folder."""
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("programs")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture
def optimized():
    """For a test that runs for longer than it compiles, or that checks rounding."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", IS_CPU)


@pytest.fixture
def as_on_a_cpu(monkeypatch):
    """For a test of what only a CPU's choices give, so that it holds on any device."""
    monkeypatch.setenv("JAXSWARM_PLATFORM", "cpu")


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture
def x64_in_every_thread():
    """For a test with callbacks, which run in XLA's threads."""
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in js.METHODS],
)
def name(request):
    """Every method in turn; its tests run together, to share its compiled programs."""
    return request.param


@pytest.fixture
def compilations():
    """A list that grows whenever XLA compiles something."""
    seen = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def computed(monkeypatch):
    """The method, the function and the number of runs of each cell that a study computes."""
    cells, compute = [], runner.compute

    def noting(tasks, *more):
        cells.extend((t.label, t.benchmark.name, t.runs - t.first_run) for t in tasks.values())
        return compute(tasks, *more)

    monkeypatch.setattr(runner, "compute", noting)
    return cells


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["JAXSWARM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
