"""A study's directory: `study.json`, and a `cell-NNNN.npz` for each finished cell."""

import json
import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxswarm.storage import archive
from jaxswarm.storage.archive import DamagedFileError
from jaxswarm.study.cell import Cell

log = logging.getLogger("jaxswarm")
_KIND = "study"


class Store:
    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = Path(directory)
        self._manifest = self.directory / "study.json"

    def _path(self, index: int) -> Path:
        return self.directory / f"cell-{index:04d}.npz"

    def _present(self) -> list[int]:
        numbers = (path.stem.removeprefix("cell-") for path in self.directory.glob("cell-*.npz"))
        return sorted(int(number) for number in numbers if number.isdigit())

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock if the process dies."""
        import filelock

        if self.directory.exists() and not self.directory.is_dir():
            raise NotADirectoryError(f"{self.directory} is a file, and a study needs a directory")
        self.directory.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.directory / ".lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise BlockingIOError(f"another process is writing to {self.directory}") from None
        try:
            yield
        finally:
            lock.release()

    def _planned(self) -> list[dict[str, Any]] | None:
        """The identities in the manifest; None if it is missing or damaged."""
        if not self._manifest.exists():
            return None
        try:
            manifest = json.loads(self._manifest.read_bytes())
            archive.check_format(self._manifest, manifest, _KIND)
            if manifest["checksum"] != _checksum(manifest["cells"]):
                raise DamagedFileError
        except (json.JSONDecodeError, UnicodeDecodeError, DamagedFileError, KeyError):
            log.warning("%s is damaged; the cells' own files are used", self._manifest)
            return None
        return manifest["cells"]

    def resume(self, identities: list[dict[str, Any]]) -> dict[int, bytes]:
        """The sound cells of this very study. Nothing is changed if the directory holds another."""
        planned = self._planned()
        if planned is not None and len(planned) != len(identities):
            self._refuse([f"it has {len(planned)} cells, and this one {len(identities)}"])
        for stored, wanted in zip(planned or (), identities, strict=False):
            self._refuse(archive.differences(stored, wanted))
        finished, damaged = {}, []
        for index in self._present():
            content = self._path(index).read_bytes()
            try:
                _, stored = Cell._unpack(content, str(self._path(index)))
            except DamagedFileError as error:
                log.warning("%s; it will be recomputed", error)
                damaged.append(self._path(index))
                continue
            if index >= len(identities):
                self._refuse([f"{self._path(index).name} is not part of this one"])
            self._refuse(archive.differences(stored, identities[index]))
            finished[index] = content
        if planned is None and self._manifest.exists():
            damaged.append(self._manifest)
        for path in damaged:
            path.replace(path.with_name(f"{path.name}.damaged"))
        for leftover in self.directory.glob(".cell-*.partial"):
            leftover.unlink()
        if planned is None:
            manifest = archive.stamp(_KIND) | {
                "checksum": _checksum(identities),
                "cells": identities,
            }
            archive.write_atomically(self._manifest, json.dumps(manifest, indent=1).encode())
        return finished

    def _refuse(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"{self.directory} holds a different study: {'; '.join(differences)}. "
                "Nothing was changed; choose another directory."
            )

    def write(self, index: int, cell: Cell, identity: dict[str, Any]) -> None:
        archive.write_atomically(self._path(index), cell._pack(identity))

    def read(self) -> list[Cell]:
        """Every sound cell. Damaged and missing ones are reported in the log."""
        planned, cells = self._planned(), []
        if planned is None and not self._present():
            raise FileNotFoundError(f"{self.directory} holds no study")
        for index in self._present():
            try:
                cell, stored = Cell._unpack(self._path(index).read_bytes(), str(self._path(index)))
            except DamagedFileError as error:
                log.warning("%s", error)
                continue
            if planned and (index >= len(planned) or archive.differences(stored, planned[index])):
                log.warning("%s belongs to another study, and is left out", self._path(index))
                continue
            cells.append(cell)
        if planned is not None and len(cells) < len(planned):
            log.warning(
                "%d of %d cells are missing; run the study again to compute them",
                len(planned) - len(cells),
                len(planned),
            )
        return cells


def _checksum(identities: list[dict[str, Any]]) -> int:
    return zlib.crc32(json.dumps(identities).encode())
