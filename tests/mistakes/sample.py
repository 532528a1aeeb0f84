"""Make a random sample of small changes in the methods, one at a time, and count those caught.

Each meets only the tests that watch its file, which must first pass without a change. Read the
missed ones, as some change no behaviour.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import changes

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = "methods", "auto", "multiobjective", "multimodal", "core/derivatives"
NAMED = "test_sizes_and_restarts test_steps test_settings test_special_methods test_contract"
LOCAL = f"test_local_searches test_local_steps {NAMED}"
SOLVERS = "test_local_solvers test_local_steps test_alone"
# By a file or a folder: the test files, quickest first, and which of their tests.
WATCHERS = {
    "perch": (NAMED, "perch or pss"),
    "inertia": (NAMED, "pso or fuzzy"),
    "topologies": ("test_settings test_steps", "neighbourhoods or pso"),
    "adaptive": (NAMED, "lshade or lsrtde or shrinking"),
    "gaussian": (NAMED, "cmaes or fold"),
    "de": (NAMED, "[de"),
    "ga": (NAMED, "[ga"),
    "attempts": (NAMED, "cmaes"),
    "line_search": (LOCAL, "bfgs or multistart or polish or quasi"),
    "iterate": (LOCAL, "bfgs or multistart or polish or quasi"),
    "polish": (LOCAL, "polish"),
    "bfgs": (LOCAL, "bfgs or multistart"),
    "multistart": (LOCAL, "multistart"),
    "wrappers": (NAMED, "territories or launch or wrappers"),
    "sqp": (f"{SOLVERS} test_constraints_by_differences", "sqp or constraints_by"),
    "solvers": (SOLVERS, ""),
    "derivatives": (f"test_derivatives {SOLVERS} test_judging test_errors", ""),
    "multiobjective": ("test_default test_pareto", ""),
    "multimodal": ("test_minima test_budgets", ""),
    "strategies": ("test_gaussians test_judging test_rounds test_restarts test_local_steps", ""),
    "sampling": ("test_tolerances test_judging", "bound"),
    "labels": ("test_rounds test_gaussians test_local_steps", "label or chain"),
    "auto": ("test_tolerances test_decisions test_judging test_bookkeeping test_auto", ""),
    "methods": ("test_settings test_asker", "not each_setting"),
}


def watchers(file):
    usual = WATCHERS.get(file.parent.name, (NAMED, file.stem))
    tests, chosen = WATCHERS.get(file.stem, usual)
    paths = (next(ROOT.glob(f"tests/*/{name}.py")).relative_to(ROOT) for name in tests.split())
    return (*paths, "-k", chosen)


def fails(file, source, cache):
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("jaxswarm", "tests"):
            shutil.copytree(ROOT / folder, Path(scratch, folder))
        shutil.copy(ROOT / "pyproject.toml", scratch)
        Path(scratch, file).write_text(source)
        shared = {
            "JAX_COMPILATION_CACHE_DIR": cache,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *watchers(file)]
        try:
            done = subprocess.run(
                command, cwd=scratch, env=os.environ | shared, capture_output=True, timeout=600
            )
        except subprocess.TimeoutExpired:
            return True
    return done.returncode != 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    args = parser.parse_args()
    paths = (p for folder in FOLDERS for p in sorted(ROOT.glob(f"jaxswarm/{folder}/**/*.py")))
    sources = {path.relative_to(ROOT): path.read_text() for path in paths}
    possible = [
        (file, place) for file, source in sources.items() for place in changes.places(source)
    ]
    sample = random.Random(args.seed).sample(possible, args.count)

    def tried(change):
        file, place = change
        caught = fails(file, changes.made(sources[file], place), cache)
        what = f"{file}, {changes.described(sources[file], place)}"
        print("caught" if caught else "MISSED", what[:300], flush=True)
        return caught

    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(args.workers) as pool:
        files = list({watchers(file): file for file, _ in sample}.values())
        broken = pool.map(lambda file: fails(file, sources[file], cache), files)
        if broken := [str(file) for file, failed in zip(files, broken, strict=True) if failed]:
            sys.exit(f"Without any change, the tests fail that watch {', '.join(broken)}.")
        caught = sum(pool.map(tried, sample))
    print(f"{caught} of {args.count} were caught. There are {len(possible)} possible changes.")


if __name__ == "__main__":
    main()
