"""Every answer that host functions have given a search, so that no point is paid for twice."""

import itertools
from typing import Any

import numpy as np

_MOST_NUMBERS = 2**24  # of outputs, and as many of points; more points than that are cheap ones
_PREFIX = "memo."


class Memo:
    """It only grows, so that its first entries are what was known at any earlier moment."""

    def __init__(self) -> None:
        self.answers: dict[bytes, Any] = {}

    @staticmethod
    def keys(role: int, runs: np.ndarray, x: np.ndarray) -> list[bytes]:
        """Each run has its own answers, as it must not depend on the others."""
        rows = np.column_stack([np.full(len(x), role), runs, x]) + 0.0  # without negative zeros
        return list(map(bytes, rows.astype(float)))

    def add(self, keys: list[bytes], answers: np.ndarray) -> None:
        """Once the outputs have filled it, it keeps the scores alone."""
        if keys and len(self.answers) * len(keys[0]) // 8 < _MOST_NUMBERS:
            if len(self.answers) * answers.shape[1] >= _MOST_NUMBERS:
                answers = answers[:, :1].copy()
            self.answers.update(zip(keys, answers, strict=True))

    def keep_first(self, count: int) -> None:
        self.answers = dict(itertools.islice(self.answers.items(), count))

    def arrays(self, count: int) -> dict[str, np.ndarray]:
        """The first so many entries, for a file."""
        if count == 0:
            return {}
        keys, answers = zip(*itertools.islice(self.answers.items(), count), strict=True)
        return {
            f"{_PREFIX}points": np.frombuffer(b"".join(keys)).reshape(count, -1),
            f"{_PREFIX}answers": np.concatenate(answers),
            f"{_PREFIX}widths": np.fromiter(map(len, answers), np.int32),
        }

    def read(self, arrays: dict[str, np.ndarray]) -> None:
        if f"{_PREFIX}points" in arrays:
            ends = np.cumsum(arrays[f"{_PREFIX}widths"])[:-1]
            answers = np.split(arrays[f"{_PREFIX}answers"], ends)
            keys = map(bytes, arrays[f"{_PREFIX}points"])
            self.answers = dict(zip(keys, answers, strict=True))
