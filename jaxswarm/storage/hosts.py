"""Keeping the processes of `jax.distributed` in step while only the first touches the disk."""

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


def _broadcast(content: bytes) -> bytes:
    from jax.experimental.multihost_utils import broadcast_one_to_all

    # Without x64 no one integer holds a length above 2 GB.
    whole, rest = map(int, broadcast_one_to_all(np.array(divmod(len(content), _PIECE), np.int32)))
    pieces = []
    for number, length in enumerate([_PIECE] * whole + [rest] * (rest > 0)):
        own = content[number * _PIECE : number * _PIECE + length].ljust(length)
        pieces.append(np.asarray(broadcast_one_to_all(np.frombuffer(own, np.uint8)), np.uint8))
    return b"".join(piece.tobytes() for piece in pieces)
