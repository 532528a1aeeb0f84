"""How an eager call runs. `choose` is the whole decision, and `Launch` carries it out."""

import enum
from typing import NamedTuple

from jaxswarm.core.needs import Device, Needs
from jaxswarm.numerics.arrays import ceil_divide, round_up

_BLOCK = 25  # rounds for each time that an accelerator waits for the host
_ACCELERATOR = Device(width=1024, rounds=64)  # it waits twice in those rounds
_FEW_RUNS = 4  # more of them repay compiling the whole search with its objective
_WIDEST_APART = 1024  # points; a wider search spends its time running, not compiling
LEAST_SHARE = 6  # runs for a core of their own; XLA shares only its largest kernels
_CACHED = 2**19  # coordinates in an iteration of a chunk; more spill out of a core's caches


class Mode(enum.Enum):
    WHOLE = "one program, from the start to the end"
    SEGMENTS = "a program that Python calls for some iterations at a time"
    STEPWISE = "programs for the fragments between evaluations, apart from the objective"


class Situation(NamedTuple):
    needs: Needs
    platform: str = "cpu"
    runs: int = 1
    cores: int = 1  # that may each run a program of this job
    coordinates: int = 1  # that one run evaluates in an iteration, at least
    has_mesh: bool = False
    shares_points: bool = False  # whether the mesh splits each run's points, and not the runs
    spans_hosts: bool = False
    on_host: bool = False
    has_visible_calls: bool = False
    is_long: bool = False  # whether the objective takes seconds to compile
    is_costly: bool = False  # whether an iteration takes much longer than a wait for the host
    is_regular: bool = True  # whether every iteration has the same control flow
    has_spread_data: bool = False  # over devices, or an objective or a key for each run
    has_callback: bool = False
    has_file_or_clock: bool = False


class Plan(NamedTuple):
    mode: Mode
    runs_at_once: int  # in one chunk, unless memory is short
    threads: int = 1  # that each run chunks
    uses_mesh: bool = False
    block: int = 1  # iterations between two looks at whether to go on


def choose(given: Situation) -> Plan:
    needs, runs, on_cpu = given.needs, given.runs, given.platform == "cpu"
    looks = given.has_callback or given.has_visible_calls or given.is_costly
    iterations = block(needs, looks, given.platform)
    if given.spans_hosts:
        return Plan(Mode.WHOLE, runs, uses_mesh=True)
    if given.on_host:  # a batched function gains from wide batches, so its runs stay together
        return Plan(Mode.STEPWISE, runs)
    if given.shares_points:
        return Plan(Mode.SEGMENTS, 1 if needs.diverges else runs, 1, True, iterations)
    can_step = not (given.has_spread_data or needs.light_rounds)
    threads = given.cores if on_cpu and not (given.has_visible_calls or given.has_callback) else 1
    if needs.diverges:
        if can_step and runs <= _FEW_RUNS and (on_cpu or not given.has_mesh):
            return Plan(Mode.STEPWISE, 1)
        if on_cpu:
            return Plan(Mode.SEGMENTS, 1, threads)
    elif given.is_long and can_step and runs * needs.points <= _WIDEST_APART:
        waits = not (on_cpu or given.is_regular)  # Python would follow each loop of its step
        if not (waits or given.has_mesh or given.has_visible_calls):
            return Plan(Mode.STEPWISE, runs, block=iterations)
    if given.has_mesh or given.has_file_or_clock:
        threads = 1
    shares = round_up(ceil_divide(runs * given.coordinates, _CACHED), threads) if threads > 1 else 1
    shares = max(min(shares, runs // LEAST_SHARE), 1)
    return Plan(Mode.SEGMENTS, ceil_divide(runs, shares), threads, given.has_mesh, iterations)


def block(needs: Needs, always_looks: bool, platform: str) -> int:
    """A block saves waits, but always runs to its end, whatever the budget or the clock says."""
    return 1 if platform == "cpu" or always_looks or needs.diverges else _BLOCK


def device(platform: str, on_host: bool) -> Device:
    """A host function's points cost the same wherever the search runs."""
    return Device() if platform == "cpu" or on_host else _ACCELERATOR
