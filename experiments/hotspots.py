"""Where each method's time goes on workload W's Rastrigin, by JAX's profiler.

A kernel's time is divided among the source functions of its operations, by how many numbers each
computes. So the shares are measured between kernels, and estimated within one.
"""

import collections
import math
import re
import tempfile
from pathlib import Path

import common
import jax
import jax.numpy as jnp
from speed import W
from timing.contenders import HALF, configured, objective

import jaxswarm as js

OPERATION = re.compile(r"%(\S+) = \(?\w+\[([\d,]*)\].*? ([\w-]+)\(")
NOT_WORK = ("while", "conditional", "call", "parameter", "constant", "broadcast", "bitcast")
OBJECTIVE = ("contenders", "code", "tracing", "trigonometry")


def sources(text: str) -> dict[str, str]:
    """The innermost function of each stack frame that a compiled program lists."""

    def section(title: str, pattern: str) -> dict:
        body = text.split(f"\n{title}\n")[1].split("\n\n")[0]
        return {number: rest for number, *rest in re.findall(rf"^(\d+) {pattern}", body, re.M)}

    files, functions = (section(title, '"(.*)"') for title in ("FileNames", "FunctionNames"))
    places = section("FileLocations", r"{file_name_id=(\d+) function_name_id=(\d+)")

    def label(place: str) -> str:
        module = Path(files[places[place][0]][0]).stem
        function = functions[places[place][1]][0].split(".<locals>")[0].split(".")[-1]
        if module in OBJECTIVE:
            return "objective"
        return "random draws" if module == "random" else f"{module}.{function}"

    frames = section("StackFrames", r"{file_location_id=(\d+)")
    return {frame: label(place) for frame, (place,) in frames.items()}


def kernels(text: str) -> dict[str, collections.Counter]:
    """For each kernel, how many numbers each source function computes in it."""
    labels, work = sources(text), {}
    for computation, body in re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*{\n(.*?)^}", text, re.M | re.S):
        total = work[computation] = collections.Counter()
        for line in body.splitlines():
            if not (found := OPERATION.search(line)) or found[3] in NOT_WORK:
                continue
            frame, fused = re.search(r"frame_id=(\d+)", line), re.search(r"calls=%([^,\s]+)", line)
            numbers = math.prod(int(size) for size in found[2].split(",") if size)
            own = collections.Counter({labels[frame[1]] if frame else "copies": numbers})
            work[found[1]] = (fused and work[fused[1]]) or own
            if frame:
                total.update(own)
    return work


def profile(case: dict) -> collections.Counter:
    """Nanoseconds by source function."""
    fun, box = objective(case["function"], jnp), js.Box(-HALF, HALF, case["dim"])
    method, options = configured(case)
    search = jax.jit(lambda key: js.solve(fun, box, method, key=key, **options).runs.fun)
    compiled = search.lower(0).compile()
    compiled(0).block_until_ready()
    with tempfile.TemporaryDirectory() as directory:
        with jax.profiler.trace(directory):
            compiled(1).block_until_ready()
        (path,) = Path(directory).rglob("*.xplane.pb")
        planes = jax.profiler.ProfileData.from_file(str(path)).planes
    work = kernels(compiled.as_text())
    by_kernel, spent = collections.Counter(), collections.Counter()
    for event in (event for plane in planes for line in plane.lines for event in line.events):
        by_kernel[event.name] += event.duration_ns
    for name in by_kernel.keys() & work.keys():
        for label, numbers in work[name].items():
            spent[label] += by_kernel[name] * numbers / work[name].total()
    return spent


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(js.METHODS), default=list(js.METHODS))
    parser.add_argument("--float64", action="store_true")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", args.float64)
    # A fifth of W's budget keeps the profiler's record small.
    size = {"runs": 2, "iterations": 5} if args.quick else {"iterations": 200}
    rows = []
    for name in args.methods[:1] if args.quick else args.methods:
        # On a CPU `auto` makes its runs one by one, each of many small kernels.
        runs = {"runs": 1} if name == "auto" else {}
        spent = profile(W | size | runs | {"method": name, "equal_evaluations": True})
        total, own = spent.total(), spent.pop("objective", 0)
        rest = ", ".join(f"{label} {time / total:.0%}" for label, time in spent.most_common(5))
        rows.append({"method": name, "objective": f"{own / total:.0%}", "the rest": rest})
    common.show("Shares of the kernels' time", rows, args)
