"""Settings for a process that belongs to jaxswarm. The library never applies them by itself."""

import gc
import os
import warnings
from pathlib import Path

import jax

from jaxswarm.engine.hardware.devices import cores

_CACHE_BYTES = 2**30


def configure(*, float64: bool = True, all_cores: bool = True, cache: bool = True) -> None:
    """Set JAX up as the command does. Call it first in an experiment script.

    float64: compute in double precision.
    all_cores: make each CPU core a device, which studies and `mesh="all"` then share runs over.
    cache: keep compiled programs, in `$JAXSWARM_CACHE` or else `jaxswarm` in the user's cache
        directory. A `JAX_COMPILATION_CACHE_DIR` that is already set is used as it is.
    """
    jax.config.update("jax_enable_x64", float64)
    # Much of a small table's time is tracing, and much of that is these two.
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    gc.set_threshold(100_000)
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
