"""Keeping the processes of `jax.distributed` in step while only the first touches the disk."""

import base64
import json
from collections.abc import Callable

import jax
import numpy as np


def on_first_process(action: Callable[[], dict[int, bytes] | None]) -> dict[int, bytes]:
    """Run `action` in process 0, and give every process its answer or its error."""
    if jax.process_count() == 1:
        return action() or {}
    message, failure = {}, None
    if jax.process_index() == 0:
        try:
            answer = action() or {}
            message = {"files": {k: base64.b64encode(v).decode() for k, v in answer.items()}}
        except (OSError, ValueError) as error:
            message, failure = {"error": str(error)}, error  # type: ignore[dict-item]
    message = json.loads(_broadcast(json.dumps(message).encode()))
    if "error" in message:
        raise failure or OSError(f"in process 0: {message['error']}")
    return {int(index): base64.b64decode(text) for index, text in message["files"].items()}


def _broadcast(content: bytes) -> bytes:
    from jax.experimental.multihost_utils import broadcast_one_to_all

    length = int(broadcast_one_to_all(np.int32(len(content))))
    shared = broadcast_one_to_all(np.frombuffer(content.ljust(length), np.uint8))
    return np.asarray(shared, np.uint8).tobytes()
