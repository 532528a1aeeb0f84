"""The project around the library: its layers, manual, notebooks and experiments."""

import ast
import graphlib
import inspect
import re

import pytest
from helpers import QUICK_COMPILER, ROOT, python
from mistakes import changes
from mistakes.listed import MISTAKES, mistaken

import jaxswarm as js

LAYERS = {"inputs": 0, "numerics": 0, "storage": 1, "problem": 2, "core": 3, "suite": 3, "kit": 4}
LAYERS |= {"methods": 5, "engine": 5, "auto": 6, "runtime": 6, "solver": 7}
LAYERS |= {"study": 8, "fitting": 8, "multiobjective": 8, "multimodal": 8, "plot": 10, "cli": 11}
FRONT = 9  # the package's own `__init__`
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.quick
@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    for path in (ROOT / "jaxswarm" / layer).rglob("*.py"):
        for name in (name for name in imports(path) if name.split(".")[0] == "jaxswarm"):
            other = [*name.split("."), ""][1]
            assert other == layer or LAYERS.get(other, FRONT) < LAYERS[layer], (path.name, name)
            assert "._" not in name, (path.name, name)


@pytest.mark.quick
def test_no_files_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("jaxswarm/**/*.py")
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)}
        for module, path in modules.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises, naming the circle
    assert order.index("jaxswarm.core.search") < order.index("jaxswarm.core.method")


@pytest.mark.quick
def test_one_file_imports_what_may_change_in_jax():
    unstable = re.compile(r"jax\.(core|extend|interpreters|_src)\b")
    users = [p.name for p in ROOT.glob("jaxswarm/**/*.py") if unstable.search(p.read_text())]
    assert users == ["internals.py"]


def strategies():
    """The classes' names, and those that the recipes give them."""
    classes = {
        node.name
        for path in ROOT.glob("jaxswarm/auto/strategies/*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and "NamedTuple" not in map(ast.unparse, node.bases)
    }
    recipes = "".join(path.read_text() for path in ROOT.glob("jaxswarm/*/default.py"))
    return classes, set(re.findall(r'"(\w+)": (?:lambda|\d|Entry)', recipes))


def named_in(pattern, *places):
    """Outside the docstrings' examples."""
    paths = (path for place in places for path in ROOT.glob(f"jaxswarm/{place}.py"))
    texts = {path: re.sub(r"(?m)^ +(>>>|\.\.\.) .*", "", path.read_text()) for path in paths}
    return {(p.name, found) for p, text in texts.items() for found in re.findall(pattern, text)}


@pytest.mark.quick
def test_what_is_shared_names_no_entry_point_method_or_strategy():
    entries = r"js\.(?:solve|fit|minima)|`(?:fit|minima)`|\ba fit\b|pareto"
    entries += "|Asker|Residuals|Objectives"
    classes, keys = strategies()
    classes |= {kind.__name__ for kind in (*js.METHODS.values(), js.NSGA2, js.SMPSO, js.Relaunch)}
    quoted = "|".join(keys | set(js.METHODS))
    pattern = rf"""{entries}|[pP]ortfolio|\b(?:{"|".join(classes)})\b|["`](?:{quoted})["`]"""
    assert named_in(pattern, "solver/*") and len(keys) >= 10
    assert not named_in(pattern, "engine/*", "runtime/**/*", "core/**/*", "problem/**/*")
    assert not named_in(r"method\._", "engine/*", "runtime/**/*")


@pytest.mark.quick
def test_scheduling_and_stopping_know_no_strategy():
    classes, keys = strategies()
    pattern = rf"""\b(?:{"|".join(classes)})\b|"(?:{"|".join(keys)})\""""
    assert named_in(pattern, "auto/default")
    assert not named_in(pattern, "auto/[!dl]*")


@pytest.mark.quick
def test_no_method_asks_how_its_objective_is_run():
    asks = r"\.(?:on_host|may_fail|calls_in_turn|host_roles)\b"
    assert named_in(asks, "core/derivatives/*")
    assert not named_in(
        asks, *(f"{layer}/**/*" for layer in ("methods", "auto", "multi*", "fitting"))
    )


@pytest.mark.quick
def test_no_folder_is_crowded():
    for top in ("jaxswarm", "tests", "experiments"):
        for folder in {path.parent for path in (ROOT / top).rglob("*.py")}:
            assert len(set(folder.glob("*.py")) - {folder / "__init__.py"}) <= 15, folder


@pytest.mark.quick
def test_experiments_use_the_public_interface():
    insiders = "random_stream.py", "contenders.py"  # they measure parts
    for path in (path for path in ROOT.glob("experiments/**/*.py") if path.name not in insiders):
        used = {name for name in imports(path) if name.startswith("jaxswarm")}
        assert used <= {"jaxswarm", "jaxswarm.suite.Benchmark"}, path.name


@pytest.mark.quick
def test_the_listed_mistakes_can_still_be_made():
    for (file, _), mistakes in MISTAKES.items():
        source = (ROOT / "jaxswarm" / file).read_text()
        for what, *edits in mistakes:
            assert ast.dump(ast.parse(mistaken(source, *edits))) != ast.dump(ast.parse(source)), (
                what
            )


def test_each_kind_of_sampled_mistake_is_made():
    source = "N = 1\ndef f(a: A | B):\n    return where(~a < 2, min(a), a + -0.5)"
    made = [changes.made(source, place).splitlines()[-1] for place in changes.places(source)]
    assert [line.removeprefix("    return where") for line in made] == [
        "(~a < 2, a + -0.5, min(a))",
        "(~a >= 2, min(a), a + -0.5)",
        "(a < 2, min(a), a + -0.5)",
        "(~a < 3, min(a), a + -0.5)",
        "(~a < 2, max(a), a + -0.5)",
        "(~a < 2, min(a), a - -0.5)",
        "(~a < 2, min(a), a + 0.5)",
        "(~a < 2, min(a), a + -1.0)",
    ]


@pytest.mark.quick
@pytest.mark.parametrize("module", [js, js.kit, js.suite, js.plot], ids=lambda m: m.__name__)
def test_public_functions_document_their_arguments(module):
    for name in module.__all__:
        if inspect.isfunction(function := getattr(module, name)):
            assert "Examples:" in function.__doc__, name
            for argument in inspect.signature(function).parameters:
                assert argument[0] == "_" or re.search(rf"\b{argument}:", function.__doc__), name


@pytest.mark.quick
def test_the_manual_has_every_method_and_setting():
    page = (ROOT / "docs/methods.md").read_text()
    for kind in (*js.METHODS.values(), js.Territories, js.Relaunch):
        (section,) = [
            part for part in page.split("\n## ") if f"`js.{kind.__name__}`" in part.split("\n")[0]
        ]
        assert all(f"`{setting}`" in section for setting in kind().describe()), kind


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs_and_its_links_resolve(page, tmp_path, monkeypatch):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    # A block fenced as `py` is a fragment, or needs hardware that the tests do not have.
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("perch_tables.py --examples", "Table 38.3"),
        ("cab_tables.py", "Table 5"),
        ("bat_tables.py", "second launch of 80"),
        ("pso_claims.py", "holds"),
        ("centre_bias.py", "ratio"),
        ("defaults.py", "mutation"),
        ("hard_problems.py", "spring"),
        ("confirmations.py", "confirmed wrong"),
        ("bbob.py --solvers cmaes pycma-bipop --plot plot.png", "pycma-bipop"),
        ("speed.py", "warm"),
        ("time_to_answer.py", "SciPy"),
        ("noise.py", "pycma"),
        ("timing/gpu_check.py", "passed"),
        ("timing/large.py", "The default solver"),
        ("timing/intervals.py", "coverage"),
        ("default/members.py", "without"),
        ("default/scorecard.py", "digits"),
        ("default/simulators.py", "COBYQA"),
        ("default/fronts.py", "pymoo"),
        ("default/niching.py", "peak ratio"),
        ("default/competitions.py --suites cec2011", "mean rank"),
        ("hotspots.py --methods pso", "random draws"),
    ],
)
def test_experiments(script, expected, tmp_path):
    name, *options = script.split()
    done = python(
        ROOT / "experiments" / name, "--quick", *options, cwd=tmp_path, env=QUICK_COMPILER
    )
    assert done.returncode == 0 and expected in done.stdout, done.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    for variable, value in QUICK_COMPILER.items():
        monkeypatch.setenv(variable, value)
    notebook = nbformat.read(path, 4)
    stored = str([cell.get("outputs") for cell in notebook.cells])
    assert "image/png" in stored and "site-packages" not in stored
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    ).execute()
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert "image/png" in shown
