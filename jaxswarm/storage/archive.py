"""Versioned, atomic files of arrays: a NumPy `.npz` archive with a JSON header, and no pickle."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.storage.migrations import migrate
from jaxswarm.storage.names import named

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
    migrate(kind, header, arrays)
    return header, arrays


def check_format(path: str | os.PathLike[str], header: Any, kind: str) -> None:
    if not isinstance(header, dict) or header.get("format") != f"jaxswarm-{kind}":
        raise DamagedFileError(f"{path} is not a jaxswarm {kind}")
    if header.get("version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')}, and this jaxswarm reads up to "
            f"{FORMAT_VERSION}; upgrade jaxswarm"
        )


def restore(path: Any, arrays: dict[str, np.ndarray], prefix: str, like: Any) -> Any:
    """The inverse of `names.named`, in the structure and dtypes of `like`."""
    wanted = named(like, prefix)
    for name in sorted(wanted.keys() - arrays.keys()):
        raise DamagedFileError(f"{path} lacks the array {name}")
    leaves = [jnp.asarray(arrays[name], leaf.dtype) for name, leaf in wanted.items()]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)
