"""The user's own functions and methods, named as FILE.py:NAME."""

import contextlib
import ctypes
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from jaxswarm.inputs.checks import unknown
from jaxswarm.kit import Method
from jaxswarm.runtime.saving import Terminated
from jaxswarm.solver.registry import as_method

_loaded: dict[Path, ModuleType] = {}


def is_own(target: str) -> bool:
    return ":" in target or target.lower().endswith(".py")


def split(target: str, form: str) -> tuple[Path, str]:
    file, _, name = target.rpartition(":")
    if not file or not name:
        raise ValueError(f"{form}, not {target!r}")
    return Path(file), name


def load(file: Path) -> ModuleType:
    if file.resolve() not in _loaded:
        _loaded[file.resolve()] = _execute(file)
    return _loaded[file.resolve()]


def _execute(file: Path) -> ModuleType:
    namesakes = sum(path.stem == file.stem for path in _loaded)
    name = f"_jaxswarm_model_{file.stem}" + "_" * namesakes
    spec = importlib.util.spec_from_file_location(
        name, file, loader=SourceFileLoader(name, str(file))
    )
    if not file.is_file() or file.suffix.lower() != ".py" or spec is None or spec.loader is None:
        raise FileNotFoundError(f"{file} is not a Python file")
    start = file.read_bytes()[:4096]
    if b"\0" in start:
        raise ValueError(f"{file} looks like UTF-16, which Python cannot run; save it as UTF-8")
    _forget_namesakes(file.resolve().parent)
    sys.path.insert(0, str(file.resolve().parent))  # so that it can import its neighbours
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    _send_by_value(module)
    return module


def _forget_namesakes(folder: Path) -> None:
    """Two versions of a file may each import a neighbour of the same name."""
    for earlier in {path.parent for path in _loaded} - {folder}:
        for name, module in list(sys.modules.items()):
            top, source = name.partition(".")[0], getattr(module, "__file__", None) or ""
            is_own = Path(source) == earlier / f"{top}.py" or Path(source).is_relative_to(
                earlier / top
            )
            if is_own and ((folder / f"{top}.py").exists() or (folder / top).is_dir()):
                del sys.modules[name]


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
    with printing_aside(), blaming(file):
        return member(load(file), name, kind)


def named(typed: Iterable[str]) -> list[tuple[str | None, str]]:
    """The name, if any, and the target in each `NAME=TARGET`. A path may hold that sign too."""
    found: list[tuple[str | None, str]] = []
    for text in typed:
        name, _, target = text.partition("=")
        is_named = name and target and not Path(text.rpartition(":")[0] or text).is_file()
        found.append((name, target) if is_named else (None, text))
    return found


def labels(names: dict[str, str]) -> dict[str, str]:
    """Each target's short name, or for one of the user's own the whole target where two clash."""
    taken = list(names.values())
    return {
        target: target if is_own(target) and taken.count(name) > 1 else name
        for target, name in names.items()
    }


def method(target: str) -> Method:
    return as_method(own(target, "method") if is_own(target) else target)


@contextlib.contextmanager
def blaming(file: Path) -> Any:
    """Report an error from the user's file in one line, with its place."""
    try:
        yield
    except (Exception, SystemExit) as error:
        text = str(error).replace("js.solve(js.host(fun), ...)", "js.host(fun), or pass --host")
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        own = [frame for frame in frames if Path(frame.filename).resolve() == file.resolve()]
        if isinstance(error, Terminated) or not (own or isinstance(error, SyntaxError)):
            raise
        place = f"{file}, line {own[-1].lineno}: " if own else ""
        raise click.ClickException(f"{place}{type(error).__name__}: {text}") from error


@contextlib.contextmanager
def printing_aside() -> Any:
    """What the user's code prints goes to stderr, also from C, a worker or another program."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with contextlib.suppress(OSError, TypeError):  # Windows has no such library
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def without_exit(fun: Any) -> Any:
    """A script that ends itself has failed at that point, and must not end the command."""

    def call(*args: Any) -> Any:
        try:
            return fun(*args)
        except Terminated:
            raise
        except SystemExit as error:
            raise RuntimeError(f"the function called sys.exit({error.code!r})") from error

    return call
