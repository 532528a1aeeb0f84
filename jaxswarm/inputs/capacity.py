"""The memory and the cores that this process may use, which under Slurm or Docker are a part."""

import contextlib
import functools
import math
import os
from pathlib import Path

_MEMORY_VARIABLE = "JAXSWARM_MEMORY_LIMIT"
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
SURELY_FITS = 2**20


def _settings(controller: str, *names: str) -> list[list[str]]:
    """The words in these files, for the process's control group and each one above it."""
    return _read(_MEMBERSHIP, _CGROUPS, controller, names)


@functools.cache  # reading them would take a third of a short call
def _read(membership: Path, root: Path, controller: str, names: tuple[str, ...]) -> list[list[str]]:
    lines, found = membership.read_text().splitlines() if membership.exists() else [], []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue  # version 1 has a tree for each controller, and version 2 one for all
        for folder in (Path(group), *Path(group).parents):
            place = root / controllers / folder.relative_to("/")
            with contextlib.suppress(OSError):
                found.append(
                    [word for name in names for word in (place / name).read_text().split()]
                )
    return found


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = (
        *_settings("cpu", "cpu.max"),
        *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    )
    shares = [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit()]
    return min([count or 1, *shares])


def chosen_memory_limit() -> int | None:
    return int(float(os.environ[_MEMORY_VARIABLE])) if _MEMORY_VARIABLE in os.environ else None


def host_memory() -> int:
    """Half of the least of what the machine, the job and `ulimit -v` allow."""
    import psutil

    limits = [_installed_memory()]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [int(words[0]) for words in _settings("memory", name) if words[0].isdigit()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [limit for limit in psutil.Process().rlimit(psutil.RLIMIT_AS)[:1] if limit > 0]
    return min(limits) // 2


@functools.cache
def _installed_memory() -> int:
    import psutil

    return psutil.virtual_memory().total


def check_fits(what: str, needed: int, advice: str = "use fewer variables") -> None:
    if needed > SURELY_FITS and needed > (limit := chosen_memory_limit() or host_memory()):
        raise too_large(what, needed, limit, advice)


def too_large(what: str, needed: int, limit: int, advice: str) -> MemoryError:
    sizes = f"about {needed / 1e9:,.3g} GB, and {limit / 1e9:,.3g} GB may be used"
    return MemoryError(f"{what} needs {sizes}; {advice}")
