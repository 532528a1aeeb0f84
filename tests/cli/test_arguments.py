"""No argument of the command is ignored."""

import csv
import io
import json
import sys

import pytest
from click.testing import CliRunner

import jaxswarm as js
from jaxswarm.cli import main

pytestmark = pytest.mark.xdist_group("arguments")
SPHERE = ["--function", "sphere", "--dim", "2", "--runs", "5", "--iterations", "3", "--quiet"]
METHOD = """
import jaxswarm as js
from sizes import SIZE
big = js.DE(population=SIZE)
def loss(x):
    return x @ x + SIZE
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr(js, "configure", lambda **_: None)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.chdir(tmp_path)
    for folder, size in ((tmp_path, 200), (tmp_path / "v2", 8)):
        folder.mkdir(exist_ok=True)
        (folder / "a.py").write_text(METHOD)
        (folder / "sizes.py").write_text(f"SIZE = {size}")
    return lambda *arguments: CliRunner().invoke(main, arguments)


def rows(done):
    assert done.exit_code == 0, done.output
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_namesakes_in_two_files_get_a_row_each(command):
    both = ["--method", "a.py:big", "--method", "v2/a.py:big", "--format", "csv"]
    found = {r["method"]: float(r["evaluations"]) for r in rows(command("table", *both, *SPHERE))}
    assert found == {"a.py:big": 800, "v2/a.py:big": 32}
    own = ["--function", "a.py:loss", "--function", "v2/a.py:loss", "--lower", "0", "--upper", "1"]
    found = rows(command("table", *both[2:], *own, *SPHERE[2:]))
    assert [(r["function"], float(r["value_best"]) > 200) for r in found] == [
        ("a.py:loss", True),
        ("v2/a.py:loss", False),
    ]


@pytest.mark.quick
def test_a_method_from_a_file_keeps_its_settings(command):
    options = ["--lower", "0", "--upper", "1", "--dim", "2", "--iterations", "0", "--quiet"]
    options += ["--method", "a.py:big", "--set", "mutation=0.6", "--format", "json"]
    assert json.loads(command("solve", "a.py:loss", *options).stdout)["evaluations"] == 200


@pytest.mark.parametrize("flag", ["--lower 100", "--upper 200", "--minimum 7", "--host"])
def test_what_cannot_change_a_named_function_is_refused(flag, command):
    done = command("table", "--method", "v2/a.py:big", *SPHERE, *flag.split())
    assert done.exit_code == 1 and flag.split()[0] in done.stderr


@pytest.mark.parametrize(
    "flag", ["--instances 3", "--plot-format pdf", "--reference big", "--floor 1", "--history"]
)
def test_an_option_without_effect_is_named(flag, command):
    done = command("table", "--method", "v2/a.py:big", *SPHERE, *flag.split())
    assert done.exit_code == 0 and f"{flag.split()[0]} has no effect" in done.stderr


def test_the_floor_reaches_the_tests_and_the_ranks(command):
    table = ["table", "--method", "a.py:big", "--method", "v2/a.py:big", *SPHERE, "--floor", "1e9"]
    assert rows(command(*table, "--show", "tests", "--format", "csv"))[0]["ties"] == "1.0"
    assert rows(command(*table, "--show", "ranks", "--format", "csv"))[0]["mean_rank"] == "1.5"


BBOB = ["table", "--method", "v2/a.py:big", "--function", "f1", "--quiet"]
BBOB += ["--dim", "2,3", "--instances", "2-3,7", "--evaluations-per-variable", "400"]


def test_the_habits_of_coco(command):
    found = rows(command(*BBOB, "--out", "study", "--format", "csv"))
    assert [(r["function"][-2:], r["evaluations"]) for r in found] == [
        (f"i{instance}", budget) for budget in ("800.0", "1200.0") for instance in (2, 3, 7)
    ]
    assert "not both" in command(*BBOB, "--evaluations", "9").stderr
    for more in (["--times"], ["--columns", "function,runs"]):
        assert command("report", "study", *more).stdout.count("bbob_f01") == 2
    usual = command("report", "study", "--plots", "pictures").stdout
    assert "expected runtime" in usual and max(map(len, usual.splitlines())) <= 100


def test_an_edited_method_can_take_another_name(command):
    table = ["table", *SPHERE, "--out", "study", "--format", "csv"]
    rows(command(*table, "--method", "big=v2/a.py:big"))
    assert "--method v2=FILE.py:CLASS" in command(*table, "--method", "a.py:big").stderr
    rows(command(*table, "--method", "bigger=a.py:big"))
    assert [r["method"] for r in rows(command("report", "study", "--format", "csv"))] == [
        "bigger",
        "big",
    ]


def test_the_reference_needs_no_settings_and_is_checked_first(command, tmp_path):
    table = ["table", "--method", "de", "--method", "pso", *SPHERE, "--show", "tests"]
    table += ["--reference", "DE", "--format", "csv"]
    assert rows(command(*table, "--set", "population=8"))[0]["method"] == "de population=8"
    done = command(*table, "--set", "population=8,9", "--out", "study")
    assert "'de population=8' or 'de population=9'" in done.stderr
    assert not (tmp_path / "study").exists()


@pytest.mark.filterwarnings("default")
def test_a_warning_names_the_flag_and_no_code(command):
    table = ["table", "--method", "de", "--function", "a.py:loss", "--lower", "0", "--upper", "1"]
    table += [*SPHERE[2:-1], "--host", "--out", "study"]
    assert "1/1 cells" in command(*table).stderr
    (warning,) = command(*table).stderr.splitlines()
    assert warning.startswith("Warning: ") and "with --function-version" in warning
