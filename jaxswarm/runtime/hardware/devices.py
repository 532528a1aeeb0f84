"""Where runs execute. The engine's choices that depend on the platform are made here."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.engine.job import Job
from jaxswarm.inputs.advice import CHECK_VMA
from jaxswarm.inputs.capacity import chosen_memory_limit, host_memory
from jaxswarm.numerics.deadlock import can_deadlock
from jaxswarm.numerics.platforms import rehearsed

_AXIS = "runs"
# An accelerator passes over so many numbers while it launches a kernel, and in some waits.
_LAUNCH, _SOME_WAITS = 2**16, 2**23
SHARED, SPLIT = PartitionSpec(), PartitionSpec(_AXIS)


def default_device() -> Any:
    """The device that an eager call runs on, which `jax.default_device` may have chosen."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def backend(mesh: Mesh | None = None) -> str:
    return (default_device() if mesh is None else mesh.devices.flat[0]).platform


def platform(mesh: Mesh | None = None) -> str:
    """What to make our choices for: the real device, unless another is being rehearsed."""
    return rehearsed() or backend(mesh)


def devices_of(mesh: Any) -> list[Any]:
    if isinstance(mesh, Mesh):
        return list(mesh.devices.flat)
    if mesh is not None and not (isinstance(mesh, str) and mesh == "all"):
        raise ValueError(f'mesh must be None, "all" or a jax.sharding.Mesh, not {mesh!r}')
    return [default_device()] if mesh is None or under_callers_mesh() else jax.devices(backend())


def as_mesh(mesh: Any, job: Job, runs: int) -> Mesh | None:
    """One axis over the chosen devices, or None where a single local device does the work."""
    devices = devices_of(mesh)
    if job.algorithm.problem.on_host:
        return None
    local_cpus = devices[0].platform == "cpu" and jax.process_count() == 1
    if local_cpus and not suits_threads(job):
        return None
    # Such a search would compile whole to share its points, which takes ten times as long.
    is_one_host = all(device.process_index == jax.process_index() for device in devices)
    shares_points = job.needs.diverges and runs < len(devices) and is_one_host
    if shares_points and (local_cpus or not is_costly(job, runs)):
        return None
    if devices == [default_device()]:
        return None
    if under_callers_mesh():
        raise ValueError("pass mesh= outside jax.set_mesh and jax.shard_map, which set their own")
    return Mesh(np.array(devices), (_AXIS,))


def laid_out(job: Job, runs: int, mesh: Mesh | None) -> Job:
    """With fewer runs than devices, every device holds every run and they share its points."""
    return job.with_problem(mesh=mesh) if mesh is not None and runs < mesh.size else job


def of_runs(job: Job, mesh: Mesh | None) -> Mesh | None:
    """The mesh, if it is the runs that are split over it."""
    return mesh if job.algorithm.problem.mesh is None else None


def suits_threads(job: Job) -> bool:
    """Whether several programs of this job may run at once on the CPU."""
    with jax.enable_x64(job.x64):
        codes = job.algorithm.problem.codes
        parts = [code.primitives | code.gradient_primitives for code in codes]
    return not any(map(can_deadlock, [*parts, job.phases.primitives if job.phases else set()]))


def placements(job: Job) -> set[Any]:
    """The devices that the caller has put any of the job's arrays on."""
    arrays = (leaf for leaf in jax.tree.leaves(job) if isinstance(leaf, jax.Array))
    return {device for array in arrays if array.committed for device in array.devices()}


def is_sharded(job: Job) -> bool:
    return len(placements(job)) > 1


def beside_the_data(job: Job) -> Any:
    """A context in which the default device is the one that holds the job's arrays."""
    chosen = placements(job)
    if len(chosen) != 1 or chosen == {default_device()}:
        return contextlib.nullcontext()
    return jax.default_device(*chosen)


def under_callers_mesh() -> bool:
    """Whether `jax.set_mesh` or `jax.shard_map` has already laid the devices out."""
    return not jax.sharding.get_abstract_mesh().empty


def refuse_varying(inputs: list[Any]) -> None:
    """The search mixes constants with its inputs freely, which `shard_map`'s check forbids."""
    if any(jax.typeof(leaf).manual_axis_type.varying for leaf in inputs):
        raise TypeError(CHECK_VMA)


def spread(fun: Callable[..., Any], mesh: Mesh | None, specs: tuple[Any, ...]) -> Any:
    """`fun` on each device's share of the runs. The shares never wait for each other."""
    if mesh is None:
        return fun
    return jax.shard_map(fun, mesh=mesh, in_specs=specs, out_specs=SPLIT, check_vma=False)


def everywhere(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, SHARED)


def spans_hosts(mesh: Mesh | None) -> bool:
    return mesh is not None and mesh.is_multi_process


def is_costly(job: Job, runs: int) -> bool:
    """Whether an iteration takes an accelerator much longer than one wait for the host."""
    problem = job.algorithm.problem
    passes = max((code.passes for code in problem.codes), default=1)
    return passes * max(runs * job.needs.points * problem.largest_step, _LAUNCH) >= _SOME_WAITS


def memory_limit(mesh: Mesh | None) -> int:
    """The bytes that one launch may use on one device."""
    if (chosen := chosen_memory_limit()) is not None:
        return chosen
    local = [default_device()] if mesh is None else mesh.local_devices
    if capacity := (local[0].memory_stats() or {}).get("bytes_limit"):
        return int(0.8 * capacity)
    return host_memory() // len(local)
