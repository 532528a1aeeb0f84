"""Make each listed mistake in a copy of the package, and check that a test fails.

python tests/mistakes/make.py [FILE ...]     # for example: pso.py bat.py
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from listed import MISTAKES, mistaken

ROOT = Path(__file__).resolve().parents[2]
WATCHERS = {"portfolio": "test_auto.py", "wrappers": "test_special_methods.py"}


def first_failure(copy, file, chosen):
    tests = Path("tests/methods", WATCHERS.get(Path(file).parent.name, "test_steps.py"))
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", "-k", chosen, tests]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        sys.exit(done.stdout + done.stderr)
    return re.search(r"FAILED \S+::(.*?)( - |$)", done.stdout, re.M)[1] if done.returncode else None


def main(wanted):
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        for folder in ("jaxswarm", "tests"):
            shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        for (file, chosen), mistakes in MISTAKES.items():
            if wanted and Path(file).name not in wanted:
                continue
            if failure := first_failure(copy, file, chosen):
                sys.exit(f"{failure} fails without any mistake")
            path = copy / "jaxswarm" / file
            source = path.read_text()
            for what, *edits in mistakes:
                path.write_text(mistaken(source, *edits))
                failure = first_failure(copy, file, chosen)
                missed += failure is None
                outcome = f"caught by {failure}" if failure else "MISSED"
                print(f"{file}: {what}: {outcome}", flush=True)
            path.write_text(source)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
