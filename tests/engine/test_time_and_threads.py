"""Solves share nothing: not their pace, their threads or their memory."""

import gc
import inspect
import time
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, QUICK_COMPILER, bowl, cpu_devices, python

import jaxswarm as js
from jaxswarm.numerics import caches
from jaxswarm.runtime import program, programs, stepwise


def run_script(script, **env):
    guard = "import faulthandler; faulthandler.dump_traceback_later(240, exit=True)\n"
    done = python("-c", guard + script, env=QUICK_COMPILER | env)
    assert done.returncode == 0 and "Error" not in done.stderr, done.stderr
    return done.stdout


@pytest.mark.parametrize("method", ["de", "auto"])
def test_a_cheap_solve_does_not_set_the_pace_of_a_costly_one(method, as_on_a_cpu, monkeypatch):
    """A clock that counts iterations, each of which takes a second in the costly solve."""
    clock, pace = [0.0], [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    for kind in (program.Program, stepwise.StepwiseProgram):

        def advance(self, inputs, batch, start, stop, closes, usual=kind.advance):
            clock[0] += pace[0] * (stop - start)
            return usual(self, inputs, batch, start, stop, closes)

        monkeypatch.setattr(kind, "advance", advance)
    js.solve(bowl, BOX, method, evaluations=100_000)
    pace[0] = 1.0
    result = js.solve(bowl, BOX, method, evaluations=100_000, stop=js.Stop(seconds=2.5))
    assert (result.status, clock[0]) == (js.Status.SECONDS, 3)


FACTORISING = """
import threading, jax, jax.numpy as jnp, jaxswarm as js
class Whiten(js.Method):
    population: int = 4
    def step(self, search, members, memory):
        axes = jnp.linalg.eigh(members.x.T @ members.x + jnp.eye(30))[1]
        tried = search.evaluate(members.x + 0.1 * search.draws.normal((4, 30)) @ axes)
        return members.improved_by(tried), memory
@jax.custom_jvp
def square(x):
    return x @ x
@square.defjvp
def rule(x, dx):
    size = jnp.linalg.eigvalsh(jnp.eye(30) + jnp.outer(x[0], x[0]))[0]
    return square(*x), 2 * size * x[0] @ dx[0]
box = js.Box(-1, 1, 30)
def whiten():
    js.solve(lambda x: x @ x, box, Whiten(), runs=12, iterations=300)
whiten()
js.solve(square, box, "multistart", runs=12, iterations=100)
threads = [threading.Thread(target=whiten) for _ in range(4)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
"""


def test_factorisations_in_a_method_or_a_derivative_rule_do_not_hang():
    run_script(FACTORISING)


THREADS = """
import threading, time, jax.numpy as jnp, numpy as np, jaxswarm as js
box, together = js.Box(-5, 5, 2), threading.Barrier(8)
def solve(centre, method, **options):
    data = np.full(2, centre)
    result = js.solve(lambda x: jnp.sum((x - data) ** 2), box, method, **options)
    assert np.allclose(result.x, centre, atol=1e-2), result
def several(index):
    together.wait()
    for turn in range(12):
        solve(index / 2 + turn / 50, "de" if turn else "auto")
def late():
    threading.main_thread().join()
    solve(1.0, "pso", runs=12, iterations=100)
    js.solve(js.host(lambda x: x[0], workers=2), box, js.DE(4), iterations=1)
    print("outlived")
threads = [threading.Thread(target=several, args=(index,)) for index in range(8)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
threading.Thread(target=late).start()
"""


def test_solves_in_eight_threads_and_after_the_main_one():
    assert "outlived" in run_script(THREADS)


PLACED = """
import jax, jax.numpy as jnp, numpy as np, jaxswarm as js
def misfit(x, y):
    return jnp.mean((x[0] - y) ** 2)
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("rows",))
for place in (jax.devices()[1], jax.NamedSharding(mesh, jax.P("rows"))):
    y = jax.device_put(np.arange(4.0), place)
    assert abs(js.solve(misfit, [(-5, 5)], args=(y,)).x[0] - 1.5) < 1e-3
"""


def test_the_default_solve_with_data_on_other_devices():
    run_script(PLACED, **cpu_devices(2))


def test_a_traced_closure_is_not_kept():
    data = jnp.arange(1000.0)
    kept = weakref.ref(data)
    js.Problem(jax.jit(lambda x, data=data: jnp.sum(x[0] * data)), BOX)
    del data
    jax.clear_caches()
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("reason", [js.Status.CALLBACK, js.Status.SECONDS])
def test_a_noisy_solve_gives_the_true_reason(reason):
    def noisy(x, key):
        return bowl(x) + jax.random.normal(key)

    ending = {"callback": lambda _: True}
    ending = ending if reason == js.Status.CALLBACK else {"stop": js.Stop(seconds=0)}
    result = js.solve(noisy, BOX, "de", noisy=True, evaluations=1e6, **ending)
    assert result.status == result.runs.status[0] == reason
    assert np.isfinite(result.standard_error) and result.runs.evaluations[0] < 1000


@pytest.mark.parametrize("lacking", ["places", "memory maps"])
def test_only_the_last_programs_keep_their_data(lacking, monkeypatch):
    def solved():
        data = jnp.linspace(0.0, 1, 1000)
        js.solve(jax.jit(lambda x: jnp.sum((x[0] - data) ** 2)), BOX, js.DE(8), iterations=2)
        return weakref.ref(data)

    assert programs._cached.cache_info().maxsize == 64
    monkeypatch.setattr(caches, "_caches", [])  # the other tests keep their programs
    monkeypatch.setattr(caches, "_MOST_PROGRAMS", 1 if lacking == "places" else 64)
    monkeypatch.setattr(caches, "_share_of_maps", lambda: 0.9 * (lacking == "memory maps"))
    monkeypatch.setattr(programs, "_cached", caches.cached(inspect.unwrap(programs._cached)))
    data = solved()
    js.solve(bowl, BOX, js.DE(8), iterations=2)
    gc.collect()
    assert data() is None
