"""Settings for a process that belongs to jaxswarm. The library never applies them by itself."""

import contextlib
import gc
import os
import warnings
from pathlib import Path

import jax

from jaxswarm.inputs.capacity import cores

_CACHE_BYTES = 2**30


def configure(*, float64: bool = True, all_cores: bool = True, cache: bool = True) -> None:
    """Set JAX up as the command does. Call it first in an experiment script.

    Three more changes save time: `jax_include_full_tracebacks_in_locations` and
    `jax_cpu_enable_async_dispatch` are turned off, and Python's garbage collector runs less often
    (`gc.set_threshold(100_000)`).

    Args:
        float64: sets `jax_enable_x64`, to compute in double precision or, if False, in single.
        all_cores: sets `jax_num_cpu_devices`, unless you have, so that each core is a device and
            `mesh="all"` shares runs over them.
        cache: keeps up to 1 GiB of compiled programs, in `$JAXSWARM_CACHE` or else `jaxswarm` in
            the user's cache directory. It sets `jax_compilation_cache_dir` and
            `jax_compilation_cache_max_size` unless a directory is already chosen, and
            `jax_persistent_cache_min_compile_time_secs` to 0. Entries that a killed process left
            incomplete are removed.

    Examples:
        >>> import jax
        >>> import jaxswarm as js
        >>> import subprocess, sys
        >>> script = "import jax, jaxswarm as js; js.configure(); print(jax.numpy.ones(1).dtype)"
        >>> subprocess.check_output([sys.executable, "-c", script], text=True).strip()
        'float64'
    """
    jax.config.update("jax_enable_x64", float64)
    # Much of a small table's time is tracing, and much of that is these two.
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    gc.set_threshold(100_000)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.getenv(
        "XLA_FLAGS", ""
    )
    if all_cores and not chosen:
        try:
            jax.config.update("jax_num_cpu_devices", cores())
        except RuntimeError:
            warnings.warn("JAX has started, so its CPU devices stay as they are", stacklevel=2)
    if cache:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        if not jax.config.values["jax_compilation_cache_dir"] and (directory := _cache_directory()):
            jax.config.update("jax_compilation_cache_dir", str(directory))
            jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        if (
            jax.config.values["jax_compilation_cache_dir"]
            and jax.config.values["jax_compilation_cache_max_size"] > 0
        ):
            _heal(Path(jax.config.values["jax_compilation_cache_dir"]))


def _heal(directory: Path) -> None:
    """JAX writes an entry and then its time of use, and cannot write again if one lacks that."""
    import filelock

    with contextlib.suppress(OSError):
        names = set(os.listdir(directory))
        orphans = [n for n in names if n.endswith("-cache") and f"{n[:-6]}-atime" not in names]
        for name in orphans:
            with filelock.FileLock(directory / ".lockfile", timeout=10):  # JAX's own
                if not (directory / f"{name[:-6]}-atime").exists():
                    (directory / name).unlink(missing_ok=True)


def _cache_directory() -> Path | None:
    """A directory that only this user can write to: what is in it gets executed."""
    base = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache")
    directory = Path(os.getenv("JAXSWARM_CACHE") or base / "jaxswarm")
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        warnings.warn(f"others can write to {directory}, so it is not used", stacklevel=3)
        return None
    return directory
