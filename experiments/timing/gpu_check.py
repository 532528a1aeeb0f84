"""Run the contract tests and the speed tables on JAX's default device, and print a report."""

import argparse
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The devices are read in a process of their own, as JAX keeps most of a GPU's memory.
DEVICES = "import jax; print(jax.default_backend(), *(d.device_kind for d in jax.devices()))"
PYTEST = ["-m", "pytest", "-q", "--tb=short"]
SPEED = ["experiments/speed.py", "--format", "markdown"]
COMPARISON = ["experiments/timing/comparison.py", "--format", "markdown"]
STEPS = {
    "tests": [*PYTEST, "-n", "auto", "--maxprocesses", "8", "tests/methods/test_contract.py"],
    "speed": [*SPEED, "--parts", "evosax", "floor", "small", "default"],
    "throughput": [*SPEED, "--parts", "evosax", "--runs", "10000"],
    "comparisons": COMPARISON,
    "full-comparison": [*COMPARISON, "--workloads", "full"],
}
QUICK = {
    "tests": [*PYTEST, "tests/methods/test_contract.py", "-k", "gwo and shapes"],
    "speed": [*SPEED, "--quick"],
    "throughput": [*SPEED, "--quick", "--parts", "evosax"],
    "comparisons": [*COMPARISON, "--quick"],
}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small version, as a check")
    parser.add_argument("--steps", nargs="+", choices=STEPS, help="by default, all of them")
    args = parser.parse_args()
    steps = QUICK if args.quick else STEPS
    devices = subprocess.check_output([sys.executable, "-c", DEVICES], text=True).strip()
    versions = ", ".join(f"{name} {version(name)}" for name in ("jaxswarm", "jax", "jaxlib"))
    print(f"# Device report\n\n{versions}, Python {platform.python_version()}\nDevices: {devices}")
    if devices.startswith("cpu"):
        print("JAX found no GPU, so every figure below is from the CPU.")
    failed = False
    for step in (step for step in steps if step in (args.steps or steps)):
        print(f"\n## The {step}\n", flush=True)
        command = [sys.executable, *steps[step]]
        if subprocess.run(command, cwd=ROOT).returncode:
            failed = True
            print("\nThis step FAILED.")
    return failed


if __name__ == "__main__":
    sys.exit(main())
