"""Run the contract tests and the speed table on JAX's default device, and print a report."""

import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The devices are read in a process of their own, as JAX keeps most of a GPU's memory.
DEVICES = "import jax; print(jax.default_backend(), *(d.device_kind for d in jax.devices()))"


def python(*arguments: str) -> tuple[bool, str]:
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    return done.returncode == 0, done.stdout + (done.stderr if done.returncode else "")


def main(quick: bool) -> bool:
    devices = python("-c", DEVICES)[1].strip()
    versions = ", ".join(f"{name} {version(name)}" for name in ("jaxswarm", "jax", "jaxlib"))
    print(f"# Device report\n\n{versions}, Python {platform.python_version()}\nDevices: {devices}")
    if devices.startswith("cpu"):
        print("JAX found no GPU, so every figure below is from the CPU.", flush=True)
    tests = ["-m", "pytest", "-q", "--tb=short", "tests/methods/test_contract.py"]
    speed = ["experiments/speed.py", "--format", "markdown", "--parts", "evosax", "floor", "small"]
    steps = {
        "The contract tests": tests + ["-k", "gwo and shapes"] * quick,
        "Speed": [*speed[:3], "--quick"] if quick else [*speed, "default"],
    }
    failed = False
    for title, command in steps.items():
        passed, output = python(*command)
        failed |= not passed
        print(f"\n## {title}: {'done' if passed else 'FAILED'}\n\n{output}", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
