import os
import signal
from unittest import mock

import jax
import pytest
from hypothesis import settings

import jaxswarm as js
from jaxswarm.engine import jax_0_10

os.environ.setdefault("MPLBACKEND", "Agg")
# A background job starts with Ctrl-C ignored, and would pass that on to the processes under test.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# The tests are nearly all compilation. Subprocesses keep JAX's defaults.
jax.config.update("jax_disable_most_optimizations", True)
if jax_0_10.is_in_use():
    with mock.patch.dict(os.environ, XLA_FLAGS="--xla_cpu_use_fusion_emitters=false"):
        jax.devices()


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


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


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["JAXSWARM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
