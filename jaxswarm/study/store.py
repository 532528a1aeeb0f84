"""A study's directory: `study.json`, and a `cell-NNNN.npz` for each finished cell."""

import json
import logging
import os
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxswarm.storage import archive, migrations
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

    def _listed(self) -> list[int] | None:
        """The files that the manifest lists, in its order; None if it is missing or damaged."""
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
        return migrations.cell_numbers(manifest)

    def sound_files(self) -> dict[int, bytes]:
        """The content of each cell's file. Damaged ones are reported in the log."""
        self._listed()  # a newer format is refused first
        sound = {}
        for number in self._present():
            content = self._path(number).read_bytes()
            try:
                Cell._unpack(content, str(self._path(number)))
            except DamagedFileError as error:
                log.warning("%s", error)
            else:
                sound[number] = content
        return sound

    def begin(self, listed: dict[int, dict[str, Any]], sound: Collection[int]) -> None:
        """Set aside what is damaged, and list the files that the directory is to hold."""
        damaged = [self._path(number) for number in self._present() if number not in sound]
        if self._manifest.exists() and self._listed() is None:
            damaged.append(self._manifest)
        for path in damaged:
            path.replace(path.with_name(f"{path.name}.damaged"))
        for leftover in self.directory.glob(".cell-*.partial"):
            leftover.unlink()
        cells = [{"file": number, **identity} for number, identity in listed.items()]
        if self._listed() != list(listed):
            manifest = archive.stamp(_KIND) | {"checksum": _checksum(cells), "cells": cells}
            archive.write_atomically(self._manifest, json.dumps(manifest, indent=1).encode())

    def keep_copy(self, number: int) -> None:
        """Of a cell that is about to be computed again, perhaps by another method."""
        path = self._path(number)
        copy = path.with_name(f"{path.name}.{zlib.crc32(content := path.read_bytes()):08x}.earlier")
        archive.write_atomically(copy, content)
        log.warning(
            "the method of %s cannot be checked after an upgrade, so the cell is computed "
            "again; %s keeps its runs",
            path,
            copy.name,
        )

    def write(self, number: int, cell: Cell, identity: dict[str, Any]) -> None:
        archive.write_atomically(self._path(number), cell._pack(identity))

    def read(self) -> tuple[list[tuple[Cell, dict[str, Any]]], int]:
        """Every sound cell with its identity, and how many are damaged or missing."""
        listed = self._listed()
        if listed is None and not self._present():
            raise FileNotFoundError(f"{self.directory} holds no study")
        sound = self.sound_files()
        numbers = list(dict.fromkeys([*(listed or ()), *self._present()]))
        if missing := len(numbers) - len(sound):
            message = "%d of %d cells are missing; run the study again to compute them"
            log.warning(message, missing, len(numbers))
        return [
            Cell._unpack(sound[number], "a cell") for number in numbers if number in sound
        ], missing


def _checksum(cells: list[dict[str, Any]]) -> int:
    return zlib.crc32(json.dumps(cells).encode())
