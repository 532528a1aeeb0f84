"""Versioned, atomic files of arrays: a NumPy `.npz` archive with a JSON header, and no pickle."""

import io
import json
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

FORMAT_VERSION = 1
_HEADER = "header.json"


class DamagedFileError(ValueError):
    """The file is not what it should be: cut short, corrupted or of another kind."""


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Readers see the old file or the whole new one, even after a crash."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)


def pack(kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **{name: np.asarray(array) for name, array in arrays.items()})  # type: ignore[arg-type]
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr(_HEADER, json.dumps(stamp(kind) | header))
    return buffer.getvalue()


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"jaxswarm-{kind}", "version": FORMAT_VERSION}


def unpack(
    content: bytes, path: str | os.PathLike[str], kind: str
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of the file `path`. The archive's checksums cover both."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read(_HEADER))
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
                if name != _HEADER
            }
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        raise DamagedFileError(f"{path} is damaged or not a jaxswarm {kind}: {error}") from error
    check_format(path, header, kind)
    return header, arrays


def check_format(path: str | os.PathLike[str], header: Any, kind: str) -> None:
    if not isinstance(header, dict) or header.get("format") != f"jaxswarm-{kind}":
        raise DamagedFileError(f"{path} is not a jaxswarm {kind}")
    if header.get("version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {header.get('version')}, and this jaxswarm reads "
            f"{FORMAT_VERSION}; upgrade jaxswarm"
        )


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Where `wanted` departs from what was stored. Entries added since then do not count."""
    found = []
    for name, old in stored.items():
        new = json.loads(json.dumps(wanted.get(name)))
        if name == "problem":
            found += _problem_differences(old, new)
        elif isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new)
        elif old != new:
            found.append(f"{name} was {old!r} and is now {new!r}")
    return found


def _problem_differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    found = [
        f"the {part} differs" for part in old.keys() - {"code", "probes"} if old[part] != new[part]
    ]
    if old["code"].keys() == new["code"].keys():
        same = old["code"] == new["code"]
    else:
        same = all(map(_alike, old["probes"], new["probes"]))
        if same and [] in old["probes"]:
            versions = next(iter(old["code"]))
            warnings.warn(
                f"stored with {versions}: cannot check that the host functions are unchanged",
                stacklevel=2,
            )
    return found if same else [*found, "the objective, its constraints or their data differ"]


def _alike(old: list[float] | None, new: list[float] | None) -> bool:
    if old is None or new is None or len(old) != len(new):
        return old == new
    return bool(np.allclose(old, new, rtol=1e-5, atol=1e-6 * np.max(np.abs(old), initial=0)))


def _name(kind: str, place: Any) -> str:
    """An array's name in a file. It stays as it is when a field is renamed."""
    name = jax.tree_util.keystr(place).replace(".stop_state", ".watch")
    return f".runs{name}" if kind == "checkpoint" and not name.startswith(".history") else name


def save_tree(path: str | os.PathLike[str], kind: str, identity: dict[str, Any], tree: Any) -> None:
    arrays = {_name(kind, place): leaf for place, leaf in jax.tree.leaves_with_path(tree)}
    write_atomically(path, pack(kind, {"identity": identity}, arrays))


def load_tree(path: str | os.PathLike[str], kind: str, identity: dict[str, Any], like: Any) -> Any:
    """The tree that `save_tree` wrote with the same identity, in the structure of `like`."""
    header, arrays = unpack(Path(path).read_bytes(), path, kind)
    if changed := differences(header["identity"], identity):
        raise ValueError(f"{path} belongs to another search: {'; '.join(changed)}")

    def restore(place: Any, _: Any) -> jax.Array:
        name = _name(kind, place)
        if name not in arrays:
            raise DamagedFileError(f"{path} lacks the array {name}")
        return jnp.asarray(arrays[name])

    return jax.tree.map_with_path(restore, like)
