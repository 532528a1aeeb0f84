"""The user's own functions and methods, named as FILE.py:NAME."""

import contextlib
import functools
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from jaxswarm.inputs.checks import unknown
from jaxswarm.kit import Method
from jaxswarm.methods import as_method


def is_own(target: str) -> bool:
    return ":" in target or target.endswith(".py")


def split(target: str, form: str) -> tuple[Path, str]:
    file, _, name = target.rpartition(":")
    if not file or not name:
        raise ValueError(f"{form}, not {target!r}")
    return Path(file), name


@functools.cache
def load(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_jaxswarm_model_{file.stem}", file)
    if not file.is_file() or spec is None or spec.loader is None:
        raise FileNotFoundError(f"{file} is not a Python file")
    start = file.read_bytes()[:4096]
    if b"\0" in start:
        raise ValueError(f"{file} looks like UTF-16, which Python cannot run; save it as UTF-8")
    sys.path.insert(0, str(file.resolve().parent))  # so that it can import its neighbours
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    _send_by_value(module)
    return module


def _send_by_value(module: ModuleType) -> None:
    """A worker process could not import the module by the name that it has here."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)


def member(module: ModuleType, name: str, kind: str) -> Any:
    known = [key for key, value in vars(module).items() if callable(value) or _is_ours(value)]
    if name not in known:
        raise ValueError(unknown(kind, name, [key for key in known if key[0] != "_"]))
    return getattr(module, name)


def _is_ours(value: Any) -> bool:
    return isinstance(value, Method) or type(value).__name__ == "Benchmark"


def own(target: str, kind: str) -> Any:
    file, name = split(target, f"a {kind} of your own is written FILE.py:NAME")
    with contextlib.redirect_stdout(sys.stderr), blaming(file):
        return member(load(file), name, kind)


def method(target: str) -> Method:
    return as_method(own(target, "method") if is_own(target) else target)


@contextlib.contextmanager
def blaming(file: Path) -> Any:
    """Report an error from the user's file in one line, with its place."""
    try:
        yield
    except Exception as error:
        text = str(error).replace("js.solve(js.host(fun), ...)", "js.host(fun), or pass --host")
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        own = [frame for frame in frames if Path(frame.filename).resolve() == file.resolve()]
        if not own and not isinstance(error, SyntaxError):
            raise
        place = f"{file}, line {own[-1].lineno}: " if own else ""
        raise click.ClickException(f"{place}{type(error).__name__}: {text}") from error
