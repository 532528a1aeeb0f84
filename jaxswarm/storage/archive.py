"""Versioned, atomic files of arrays: a NumPy `.npz` archive with a JSON header, and no pickle."""

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.storage.migrations import migrate

FORMAT_VERSION = 4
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
    return migrate(header), arrays


def check_format(path: str | os.PathLike[str], header: Any, kind: str) -> None:
    if not isinstance(header, dict) or header.get("format") != f"jaxswarm-{kind}":
        raise DamagedFileError(f"{path} is not a jaxswarm {kind}")
    if header.get("version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')}, and this jaxswarm reads up to "
            f"{FORMAT_VERSION}; upgrade jaxswarm"
        )


def _place(path: Any) -> str:
    """A field that only a property shows is stored under the property's name."""
    return re.sub(r"^\._", ".", jax.tree_util.keystr(path))


def named(tree: Any, name: Callable[[str], str] = str) -> dict[str, Any]:
    """The tree's arrays, each under `name` of its place."""
    return {name(_place(at)): leaf for at, leaf in jax.tree.leaves_with_path(tree)}


def restore(path: Any, arrays: dict[str, np.ndarray], name: Callable[[str], str], like: Any) -> Any:
    """The inverse of `named`, in the structure and dtypes of `like`."""

    def array_at(place: Any, leaf: Any) -> jax.Array:
        if (wanted := name(_place(place))) not in arrays:
            raise DamagedFileError(f"{path} lacks the array {wanted}")
        return jnp.asarray(arrays[wanted], leaf.dtype)

    return jax.tree.map_with_path(array_at, like)
