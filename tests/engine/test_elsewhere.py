"""Faults that would wait for a dying process, a GPU, too little memory or the next JAX."""

import json
import os
import re
import time
import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, QUICK_COMPILER, ROOT, bowl, cpu_devices, python
from packaging.requirements import Requirement

import jaxswarm as js
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.runtime import program

SMALL = {"method": js.DE(4), "evaluations": 8}


@pytest.mark.parametrize("timeout", [None, 20])
def test_a_worker_that_dies_and_leaves_a_child_is_dead(timeout):
    def crash(x):
        os.system("sleep 40 &")
        os._exit(3)

    started = time.monotonic()
    with pytest.raises(RuntimeError, match=r"a worker died.*exit code 3"):
        js.solve(js.host(crash, workers=2, timeout=timeout), BOX, **SMALL)
    assert time.monotonic() - started < 35


def test_workers_claim_no_share_of_a_gpu():
    def claims(x, data):
        return float(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE") != "false") + 0 * float(data)

    assert js.solve(js.host(claims, workers=2), BOX, args=(jnp.ones(()),), **SMALL).fun == 0


def solved(tmp_path, body, *options):
    (tmp_path / "own.py").write_text(f"import os, sys\ndef f(x):\n    {body}\n    return x[0]\n")
    command = "-m jaxswarm solve own.py:f --lower 0 --upper 1 --dim 1 --evaluations 12 --method de"
    return python(
        *command.split(),
        "--format",
        "json",
        *options,
        cwd=tmp_path,
        env=QUICK_COMPILER,
    )


@pytest.mark.parametrize("way", ["--host", "--workers=2"])
def test_the_commands_json_survives_printing_and_exits(way, tmp_path):
    assert json.loads(solved(tmp_path, "print(1); os.system('echo 2')", way).stdout)["success"]
    skipped = solved(tmp_path, "x[0] > 0.5 or sys.exit(0)", way, "--errors=skip")
    assert "sys.exit(0)" in json.loads(skipped.stdout)["first_failure"]
    ended = solved(tmp_path, "sys.exit(0)", way)
    assert ended.returncode == 1 and "sys.exit(0)" in ended.stderr


@pytest.mark.quick
def test_versions_that_are_known_to_be_broken_are_excluded():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {each.name: each.specifier for each in map(Requirement, listed)}
    assert "0.11.0" not in allowed["jax"] and "0.11.1" in allowed["jax"]
    assert "3.5.0" not in allowed["loky"]


def test_names_that_jax_has_marked_for_deletion_are_not_used():
    script = """
import inspect, jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr
from jax.interpreters import batching
del batching.primitive_batchers
def legacy(self):
    assert not inspect.currentframe().f_back.f_globals["__name__"].startswith("jaxswarm")
    return self
if ClosedJaxpr is Jaxpr:
    Jaxpr.jaxpr = property(legacy)
import jaxswarm as js
print(js.fit(lambda p: jnp.sqrt(jnp.logaddexp(p, p)) - jnp.ones(3), [(0, 1)], evaluations=50).x)
"""
    assert re.match(r"\[0\.3", python("-c", script, env=QUICK_COMPILER).stdout)


@pytest.mark.parametrize("reports", [True, False], ids=["a report", "none"])
def test_runs_are_split_before_they_are_compiled(reports, monkeypatch):
    sizes, trace = [], program.Program._trace
    monkeypatch.setenv("JAXSWARM_MEMORY_LIMIT", "2e6")
    monkeypatch.setattr(
        program.Program, "_trace", lambda *a: sizes.append(len(a[0]._unpack(a[1])[1])) or trace(*a)
    )
    if not reports:
        monkeypatch.setattr(jax.stages.Compiled, "memory_analysis", lambda _: None)
    box = js.Box(0, 1, 50 + reports)
    assert len(js.solve(jnp.sum, box, js.PSO(100), runs=400, iterations=1).runs.fun) == 400
    assert max(sizes) * 100 * 50 * 4 < 2e6


def test_what_cannot_fit_is_refused_at_once():
    script = """
import psutil, resource, signal, jax.numpy as jnp, jaxswarm as js
signal.alarm(60)
t = jnp.arange(1e5)
taken = psutil.Process().memory_info().vms  # which grows with the cores and JAX's plugins
resource.setrlimit(resource.RLIMIT_AS, (taken + 4 * 10**9,) * 2)
for fun, runs in (jnp.sum, 10**7), (lambda x: jnp.sort(x[0] * t[:, None] - t).mean(), 1):
    try:
        js.solve(fun, js.Box(0, 1, 3), runs=runs)
    except MemoryError as error:
        print(error)
"""
    assert python("-c", script, env=cpu_devices(1)).stdout.count("needs about") == 2


@pytest.mark.parametrize(
    ("method", "space"),
    [(js.LSHADE(40, archive="random"), js.Box(0, 1, 9)), ("auto", js.Permutation(9))],
    ids=["lshade", "orderings"],
)
def test_no_result_depends_on_the_order_of_a_scatter(method, space, monkeypatch):
    def solve():
        jax.clear_caches()
        js.numerics.caches.empty()
        options = {"evaluations": 3000, "history": "best"}
        return js.solve(
            lambda x: jnp.sum(jnp.sin(7 * x * jnp.roll(x, 1))), space, method, **options
        )

    def backwards(ref, values, **options):
        index = ref.index if isinstance(ref.index, tuple) else (ref.index,)
        if not all(getattr(i, "ndim", 0) == 1 and i.shape == jnp.shape(values)[:1] for i in index):
            return forwards(ref, values, **options)
        return forwards(ref.array.at[tuple(i[::-1] for i in index)], values[::-1], **options)

    usual, updater = solve(), type(jnp.zeros(1).at[0])
    forwards = updater.set
    monkeypatch.setattr(updater, "set", backwards)
    np.testing.assert_array_equal(solve().runs.history.mean, usual.runs.history.mean)


def test_a_derivative_rule_of_the_objective_keeps_full_precision():
    matrix = np.array([[2.0, 1], [0, 1]])

    @jax.custom_jvp
    def bent(x):
        return matrix @ x

    bent.defjvp(lambda x, dx: (matrix @ x[0], matrix @ dx[0]))

    def answer(centre):
        result = js.solve(lambda x, c: bowl(bent(x * c), c), BOX, args=(centre,), **SMALL)
        return result.x[0] + result.fun

    traced = jax.make_jaxpr(jax.grad(answer))(jnp.ones(2))
    products = [e for e in equations(traced) if e.primitive.name == "dot_general"]
    assert products and all(e.params["precision"] is not None for e in products)


def test_an_asker_takes_a_key_from_any_device():
    script = """
import jax, jaxswarm as js
key = jax.device_put(jax.random.key(1), jax.devices()[1])
asked = [js.Asker([(0, 1)], "de", k).ask()[0][0] for k in (key, jax.random.key(1))]
print(asked[0] == asked[1])
"""
    assert python("-c", script, env=QUICK_COMPILER | cpu_devices(2)).stdout == "True\n"
