"""Keeping the processes of `jax.distributed` in step while only the first touches the disk."""

import functools
import json
from collections.abc import Callable

import jax
import numpy as np

_PIECE = 2**26  # bytes in one message


def on_first_process(action: Callable[[], dict[int, bytes] | None]) -> dict[int, bytes]:
    """Run `action` in process 0, and give every process its answer or its error."""
    if jax.process_count() == 1:
        return action() or {}
    files: dict[int, bytes] = {}
    failure = None
    if jax.process_index() == 0:
        try:
            files = action() or {}
        except BaseException as error:  # whatever it is, the others are waiting
            failure = error
    told = None if failure is None else f"{type(failure).__name__}: {failure}"
    message = json.loads(_broadcast(json.dumps({"error": told, "files": list(files)}).encode()))
    if message["error"] is not None:
        raise failure or OSError(f"in process 0: {message['error']}")
    return {index: _broadcast(files.get(index, b"")) for index in message["files"]}


def from_each_process(action: Callable[[], bytes]) -> list[bytes]:
    """Run `action` in every process, and give each all the answers, or else the first error."""
    failure = None
    try:
        answer = b"+" + action()
    except BaseException as error:  # whatever it is, the others are waiting
        failure, answer = error, f"-{type(error).__name__}: {error}".encode()
    answers = [_broadcast(answer, source) for source in range(jax.process_count())]
    for source, answer in enumerate(answers):
        if answer[:1] == b"-":
            raise failure or OSError(f"in process {source}: {answer[1:].decode()}")
    return [answer[1:] for answer in answers]


def _broadcast(content: bytes, source: int = 0) -> bytes:
    from jax.experimental import multihost_utils

    broadcast_one_to_all = functools.partial(
        multihost_utils.broadcast_one_to_all, is_source=jax.process_index() == source
    )
    # Without x64 no one integer holds a length above 2 GB.
    whole, rest = map(int, broadcast_one_to_all(np.array(divmod(len(content), _PIECE), np.int32)))
    pieces = []
    for number, length in enumerate([_PIECE] * whole + [rest] * (rest > 0)):
        own = content[number * _PIECE : number * _PIECE + length].ljust(length)
        pieces.append(np.asarray(broadcast_one_to_all(np.frombuffer(own, np.uint8)), np.uint8))
    return b"".join(piece.tobytes() for piece in pieces)
