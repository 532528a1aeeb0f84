"""The caches of compiled programs, bounded by their number and by the memory maps that they take.

Each compiled kernel maps memory, and Linux aborts a process that has too many maps.
"""

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

_MOST_PROGRAMS = 64  # in each cache
_MOST_MAPS = 0.6  # of the limit; one solve may add a seventh of it
_caches: list[Any] = []


def cached(make: Callable[..., Any]) -> Any:
    """Like `lru_cache`. Dropping a program frees its executables once no solve is using it."""

    @functools.lru_cache(maxsize=_MOST_PROGRAMS)
    @functools.wraps(make)
    def made(*key: Any) -> Any:
        if _share_of_maps() > _MOST_MAPS:
            empty()
        return make(*key)

    _caches.append(made)
    return made


def empty() -> None:
    for cache in _caches:
        cache.cache_clear()
    gc.collect()


def _share_of_maps() -> float:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except OSError:  # another system
        return 0
