"""Bounds and devices that this machine does not have, on made-up files and mocks."""

import types

import jax
import numpy as np
import pytest
from helpers import python

from jaxswarm.inputs import capacity
from jaxswarm.runtime.hardware import devices
from jaxswarm.storage import hosts

VERSION_2 = {"job/memory.max": "2000000", "job/step/memory.max": "max"}
VERSION_2 |= {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}
VERSION_1 = {
    "memory/job/memory.limit_in_bytes": "2000000",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "-1",
}
VERSION_1 |= {"cpu,cpuacct/job/step/cpu.cfs_quota_us": "100000"}
VERSION_1 |= {f"cpu,cpuacct/{group}/cpu.cfs_period_us": "100000" for group in ("job", "job/step")}


@pytest.mark.parametrize(
    ("membership", "files"),
    [("0::/job/step", VERSION_2), ("5:memory:/job/step\n3:cpu,cpuacct:/job/step", VERSION_1)],
)
def test_a_job_is_sized_by_its_control_groups(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(capacity, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path)
    assert (capacity.host_memory(), capacity.cores()) == (1_000_000, 1)


def test_the_default_device_decides_the_plan_and_the_memory(monkeypatch):
    cpu, listed = jax.devices("cpu")[0], jax.local_devices
    gpu = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 1000})
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: listed(backend=backend) if backend else [gpu]
    )
    assert (devices.platform(), devices.memory_limit(None)) == ("gpu", 800)
    for chosen in (cpu, "cpu"):
        with jax.default_device(chosen):
            assert (devices.platform(), devices.memory_limit(None)) == (
                "cpu",
                capacity.host_memory(),
            )


def test_every_host_hears_of_any_error_and_gets_files_of_any_length(monkeypatch):
    from jax.experimental import multihost_utils

    wire = []

    def broadcast(array, is_source):
        assert array.nbytes <= 64 and (array.dtype == np.uint8 or array.max() < 64)
        if not is_source:
            return wire.pop(0)
        wire.append(array)
        return array

    def as_process(index, action):
        monkeypatch.setattr(jax, "process_index", lambda: index)
        return hosts.on_first_process(action)

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(multihost_utils, "broadcast_one_to_all", broadcast)
    with monkeypatch.context() as small:
        small.setattr(hosts, "_PIECE", 64)
        files = {3: bytes(range(256)), 5: b"", 6: b"x" * 100}
        assert as_process(0, lambda: files) == as_process(1, None) == files
        with pytest.raises(ZeroDivisionError):
            as_process(0, lambda: 1 / 0)
        with pytest.raises(OSError, match="in process 0: ZeroDivisionError"):
            as_process(1, None)


def test_the_cache_heals(tmp_path):
    (tmp_path / "killed-cache").write_bytes(b"half")
    code = "import jax, jaxswarm as js; js.configure(); jax.jit(lambda x: x + 1)(1)"
    done = python("-c", code, env={"JAXSWARM_CACHE": str(tmp_path)})
    assert "Error" not in done.stderr and list(tmp_path.glob("jit*-atime"))
