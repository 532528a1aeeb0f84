"""The command, interruptions, and several devices and processes: all in real processes."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import QUICK_COMPILER, cpu_devices, in_two_processes, python

UNIT = ["--lower", "0", "--upper", "1", "--dim", "1"]
TABLE = ["table", "--method", "pso", "--function", "himmelblau", "--runs", "7"]


def command(*arguments, **options):
    return python("-m", "jaxswarm", *arguments, env=QUICK_COMPILER, **options)


def started(*arguments, env=os.environ, **options):
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=env | QUICK_COMPILER, **options
    )


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def test_table_report_and_list(tmp_path):
    options = ["--set", "inertia=0.4,0.9:0.4", "--set", "social=1,2", "--iterations", "20"]
    made = command(
        *TABLE, *options, "--out", "study", "--format", "csv", "--plots", "p", cwd=tmp_path
    )
    rows = list(csv.DictReader(io.StringIO(made.stdout)))
    assert [row["settings"] for row in rows][1:3] == [
        "inertia=0.4 social=2",
        "inertia=0.9:0.4 social=1",
    ]
    assert (
        (rows[0]["runs"], float(rows[0]["evaluations"])) == ("7", 840)
        and "4/4" in made.stderr
        and "%|" not in made.stderr
    )
    kinds, names = ("errors", "convergence", "sweep"), ("1", "himmelblau-2d")
    expected = {f"{kind}-{name}.png" for kind in kinds for name in names} | {"ecdf-2d.png"}
    assert {p.name for p in (tmp_path / "p").iterdir()} == expected
    assert command("report", tmp_path / "study", "--format", "csv").stdout == made.stdout
    assert (
        "p holm"
        in command("report", tmp_path / "study", "--show", "tests", "--show", "ranks").stdout
    )
    listed = command("list").stdout
    assert "cat_randomized" in listed and "[1, 99] x [1, 99] x [10, 200] x [10, 200]" in listed
    (tmp_path / "study/cell-0001.npz").write_bytes(b"damaged")
    partial = command("report", tmp_path / "study")
    assert partial.returncode == 1 and "himmelblau" in partial.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TABLE, "--set", "inertai=1"], "Did you mean 'inertia'"),
        ([*TABLE, "--function", "model.py:loss"], "needs --lower and --upper"),
        ([*TABLE, "--evaluations", "100.000"], "could mean 100000 or 100"),
        (["solve", "model.py:loss", "--lower", "-5,12", "--upper", "5,12"], "-5.12 and 5.12"),
        (["solve", "wide.py:loss", *UNIT], "save it as UTF-8"),
        (["report", "nowhere"], "holds no study"),
        (["solve", "model.py:plain", *UNIT], "--host"),
        (["solve", "model.py:broken", *UNIT], "line 8: NameError"),
    ],
)
def test_a_mistake_has_no_traceback(arguments, message, model):
    done = command(*arguments, cwd=model)
    assert done.returncode in (1, 2) and message in done.stderr and "Traceback" not in done.stderr


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.py").write_text(
        "print('loading')\ndef loss(x):\n    return ((x - 1.3) ** 2).sum()\n"
        "def plain(x):\n    return float(loss(x))\n\ndef broken(x):\n    return missing\n"
    )
    (tmp_path / "wide.py").write_text((tmp_path / "model.py").read_text(), "utf-16")
    return tmp_path


def test_solve(model):
    options = ["--lower", "-5", "--upper", "5", "--dim", "2", "--integer", "0", "--method", "de"]
    for target in (["model.py:loss"], ["model.py:plain", "--host"]):
        found = json.loads(
            command("solve", *target, *options, "--format", "json", cwd=model).stdout
        )
        np.testing.assert_allclose(found["x"], [1, 1.3], atol=1e-3)
        assert found["success"] and found["status"] == "EVALUATIONS"


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_does_only_what_is_missing(sent, tmp_path):
    study = [*TABLE, "--set", "population=2,3000", "--iterations", "2000", "--format", "csv"]
    process = started("-m", "jaxswarm", *study, "--out", tmp_path)
    wait_for(first := tmp_path / "cell-0000.npz", process)
    process.send_signal(sent)
    process.communicate(timeout=10)
    assert (
        process.returncode in (-signal.SIGKILL, 130) and not (tmp_path / "cell-0001.npz").exists()
    )
    if sent == signal.SIGKILL:
        written = first.stat().st_mtime_ns
        resumed = command(*study, "--out", tmp_path)
        assert (
            resumed.stdout == command(*study).stdout != "" and first.stat().st_mtime_ns == written
        )


@pytest.mark.parametrize("method", ["pso", "auto"])
def test_ctrl_c_ends_a_long_solve(method):
    call = f"js.solve(sum, js.Box(0, 1, 9), {method!r}, evaluations=2e9, progress=True)"
    process = started("-c", f"import jaxswarm as js; {call}")
    seen = ""
    while "best=" not in seen:
        seen += (character := process.stderr.read(1))
        assert character, seen
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=10)[1]


DEVICES = """
import jax, numpy as np, jaxswarm as js
problem = js.suite.get("himmelblau")
def solve(method, mesh, key=0):
    options = dict(runs=7, evaluations=900, history="best", stop=js.Stop(target=0.05))
    return js.solve(problem.fun, problem.space, method, mesh=mesh, key=key, **options).runs
assert jax.device_count() == 2
alone = solve("abc", None)
inside = jax.jit(lambda key: solve("abc", "all", key))(0)
for shared in (solve("abc", "all"), solve("abc", jax.make_mesh((2,), ("any",))), inside):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), alone, shared)
"""


def test_seven_runs_on_one_device_and_on_two():
    done = python("-c", DEVICES, env=cpu_devices(2) | {"JAX_ENABLE_X64": "1"})
    assert done.returncode == 0, done.stderr


OWN_MESH = """
import jax, jax.numpy as jnp, numpy as np, pytest, jaxswarm as js
def distance(x, centre):
    return jnp.sum((x - centre) ** 2)
def fit(centre, method="pso", **options):
    return js.solve(distance, [(-5, 5)], method, args=(centre,), evaluations=2000, **options).x[0]
mesh, split, centres = jax.make_mesh((2,), ("data",)), jax.P("data"), np.arange(4.0)
def spread(**options):
    mapped = jax.shard_map(jax.vmap(fit), mesh=mesh, in_specs=split, out_specs=split, **options)
    return jax.jit(mapped)(jax.device_put(centres, jax.NamedSharding(mesh, split)))
np.testing.assert_allclose(spread(check_vma=False), centres, atol=1e-3)
with pytest.raises(TypeError, match="needs check_vma=False"):
    spread()
np.testing.assert_allclose(jax.vmap(fit)(centres), centres, atol=1e-3)  # no trace of the mesh
with jax.set_mesh(mesh):
    assert abs(fit(2.0, "auto", mesh="all") - 2) < 1e-3
    with pytest.raises(ValueError, match="outside jax.set_mesh"):
        fit(2.0, mesh=mesh)
"""


def test_solve_under_the_callers_own_mesh():
    done = python("-c", OWN_MESH, env=QUICK_COMPILER | cpu_devices(2))
    assert done.returncode == 0, done.stderr


HOSTS = """
import sys, jax, jaxswarm as js
address, process, out = sys.argv[1:]
js.configure(all_cores=False, cache=False)
if address:
    jax.distributed.initialize(
        address, 2, int(process),
        cluster_detection_method="deactivate", coordinator_bind_address=address,
    )
study = js.Study(["de", "abc"], "himmelblau", runs=7, iterations=10)
table = study.run(out)
assert study.run(out).format("csv") == table.format("csv")
print("figures", [cell.fun.tolist() for cell in table.cells])
"""


def test_two_processes_share_a_study_and_one_writes(tmp_path):
    outputs = in_two_processes(HOSTS, lambda index: [tmp_path / index])
    alone = python(
        "-c", HOSTS, "", 0, tmp_path / "alone", env=QUICK_COMPILER | cpu_devices(1)
    ).stdout
    expected, *shared = (json.loads(text.split("figures")[1]) for text in (alone, *outputs))
    np.testing.assert_allclose(shared, [expected] * 2, rtol=1e-9)
    assert len(list((tmp_path / "0").glob("cell-*"))) == 2 and not (tmp_path / "1").exists()


def test_solve_with_workers_infinite_bounds_noise_and_time(model):
    options = ["--lower", "0", "--upper", "inf", "--dim", "2", "--x0", "9,9", "--format", "json"]
    options += ["--workers", "2", "--noisy", "--seconds", "600", "--evaluations", "3000"]
    done = command("solve", "model.py:plain", *options, cwd=model)
    assert json.loads(done.stdout)["fun"] < 1e-2 and "standard_error" in done.stdout, done.stderr


def test_from_a_users_method_to_a_papers_table_and_figures(model):
    (model / "mine.py").write_text(
        "import jaxswarm as js\nclass Guess(js.Method):\n    population: int = 10\n"
        "    def step(self, search, members, memory):\n"
        "        return search.evaluate(search.scatter((10,))), memory\n"
    )
    options = ["--method", "mine.py:Guess", "--method", "Differential-Evolution", "--out", "runs"]
    options += ["--function", "BBOB_F01", "--function", "model.py:loss", "--function", "skin"]
    options += ["--lower", "-5", "--upper", "5", "--minimum", "0", "--dim", "2,3", "--runs", "3"]
    options += ["--instances", "2", "--evaluations", "500", "--paper", "paper"]
    done = command("table", *options, cwd=model)
    assert done.returncode == 0 and done.stdout.startswith("problem"), done.stderr
    assert done.stdout.count("-D)") == 5 and "Guess" in done.stdout
    saved = {path.name for path in (model / "paper").iterdir()}
    assert {
        "summary.tex",
        "ecdf-3d.pdf",
        "critical-difference.pdf",
        "errors-bbob_f01-3d.pdf",
    } < saved
    html = command("report", "runs", "--format", "html", "--columns", "method,dim", cwd=model)
    assert html.stdout.count("<th>") + html.stdout.count("<th ") == 2
