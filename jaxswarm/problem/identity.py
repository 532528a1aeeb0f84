"""What stored results know a problem by, and the evidence that it is still the same one."""

import json
import sys
from typing import Any

import jax
import numpy as np

from jaxswarm.inputs.notices import warn
from jaxswarm.problem.host import contents
from jaxswarm.problem.host.calls import HostCall
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.tolerance import values_at
from jaxswarm.problem.traced.code import TracedFunction
from jaxswarm.problem.traced.fingerprint import digest
from jaxswarm.storage.archive import FORMAT_VERSION

CHANGED = "the objective, its constraints or their data differ"
_CHANGED_METHOD = "the method's code or its data differ"


def versions() -> str:
    """A digest of traced code holds only for these. Our own code may be part of a trace."""
    python = ".".join(map(str, sys.version_info[:2]))
    return f"jax {jax.__version__}, python {python}, format {FORMAT_VERSION}"


def identity(problem: Problem) -> dict[str, Any]:
    """The problem as JSON. No host function is called for it.

    Values at a few fixed points cover what the code does not show: the inside of a callback, and
    everything after an upgrade.
    """
    encoding, layout = problem.encoding, problem.encoding.layout
    masks: Any = layout.shapes, layout.integer_bytes, layout.log_bytes, layout.permutation
    masks += (layout.categorical_bytes,) * bool(layout.categorical_bytes)
    masks += ("periodic", layout.periodic_bytes) * bool(layout.periodic_bytes)
    masks += (tuple(encoding.home),) if layout.is_around else ()  # type: ignore[arg-type]
    functions = [problem.objective, problem.inequality, problem.equality]
    codes = [f.digest() if isinstance(f, TracedFunction) else f and "host" for f in functions]
    found = {
        "space": digest((encoding.least, encoding.most, masks)),
        "maximize": problem.maximize,
        "equality_tolerance": digest(problem.equality_tolerance),
        "code": {versions(): digest(codes)},
        "probes": [f and _probe(problem, f) for f in functions],
    }
    if problem.noisy:
        found["noisy"] = "shared" if problem.shares_noise else True
    if problem.equality is not None:
        slack = problem.equality.call.slack if "equality" in problem.host_roles else None
        shares = problem.equality_shares if slack is None else slack / problem.equality_tolerance
        found["equality_shares"] = float(np.mean(np.log(1 if shares is None else shares)))
    if problem.guard is not None:
        found["guard"] = _probe(problem, problem.guard)
    if problem.host_calls:
        found["host"] = {call.role: call.identity() for call in problem.host_calls}
    return found


def with_state_left_out(identity: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """A problem's identity, without the data that its host functions have changed since."""
    hosts = {
        call.role: identity["host"][call.role] | {"contents": call.lasting_contents()}
        for call in problem.host_calls
    }
    return identity | {"host": hosts} if hosts else identity


def _probe(problem: Problem, function: Any) -> list[float]:
    if not isinstance(function, TracedFunction) or function.has_effects:
        return []
    shares = np.sqrt(np.arange(2, 2 + 4 * problem.dim) + 0.3).reshape(4, -1) * 97 % 1
    encoding = problem.encoding
    lower, upper = (
        encoding.region if encoding.layout.is_around else (encoding.lower, encoding.upper)
    )
    positions = (lower + shares * (upper - lower)).astype(problem.dtype)
    noise = [np.zeros((4, 2), np.uint32)] * (problem.noisy and function is problem.objective)
    values = np.asarray(values_at(problem.encoding, function, positions, *noise), float)
    return np.nan_to_num(values).ravel()[:32].tolist()


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Where a search departs from one that was stored. Entries added since then do not count."""
    found = []
    for name, old in stored.items():
        new = json.loads(json.dumps(wanted.get(name)))
        if name == "problem":
            found += _problem_differences(old, new)
        elif name == "method_code":
            found += [_CHANGED_METHOD] * _differ_in_code(old, new or {})
        elif name == "method_probe":
            found += [_CHANGED_METHOD] * (new is None or not np.allclose(old, new, 1e-3, 1e-4))
        elif isinstance(old, dict) and isinstance(new, dict):
            found += differences({} if "function" in old and len(old) == 1 else old, new)
        elif old != new:
            found.append(f"{name} was {old!r} and is now {new!r}")
    return list(dict.fromkeys(found))


def has_unchecked_method(stored: Any) -> bool:
    """Whether a stored search holds code of the user's own that other versions have traced."""
    if not isinstance(stored, dict):
        return False
    is_foreign = versions() not in stored.get("method_code", [versions()])
    return is_foreign or any(map(has_unchecked_method, stored.values()))


def _differ_in_code(old: dict[str, str], new: dict[str, str]) -> bool:
    return any(old[made_with] != new[made_with] for made_with in old.keys() & new.keys())


def _problem_differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    plain = (old.keys() | new.keys()) - {"code", "probes", "host", "guard", "equality_shares"}
    found = [f"the {part} differs" for part in sorted(plain) if old.get(part) != new.get(part)]
    if abs(old.get("equality_shares", np.nan) - new.get("equality_shares", np.nan)) > 1e-3:
        found.append("the equality_tolerance differs")
    same = not _differ_in_code(old["code"], new["code"])
    same &= all(map(_alike, old["probes"], new["probes"]))
    same &= "guard" not in old or _alike(old["guard"], new.get("guard"))
    for role, before in old.get("host", {}).items():
        now = new.get("host", {}).get(role, before)
        same &= all(before[part] == now[part] for part in before.keys() - {"version", "contents"})
        if names := contents.changed(before.get("contents", {}), now.get("contents", {})):
            found.append(
                f"{CHANGED}: {', '.join(names)} changed. If the values are still the same, "
                "vouch for that with js.host(fun, version=...)"
            )
        if None not in (before["version"], now["version"]) and before["version"] != now["version"]:
            found.append(f"the {role} had version {before['version']!r}, not {now['version']!r}")
    return found if same else [*found, CHANGED]


def _alike(old: list[float] | None, new: list[float] | None) -> bool:
    if old is None or new is None or len(old) != len(new):
        return old == new
    return bool(np.allclose(old, new, rtol=1e-5, atol=1e-6 * np.max(np.abs(old), initial=0)))


def check_stored_points(
    problem: Problem,
    stored: dict[str, Any],
    where: Any,
    x: np.ndarray,
    value: np.ndarray,
    violation: np.ndarray,
) -> bool:
    """Whether functions that hide their code still give the stored scores at `(n, dim)` values.

    `stored` is the stored identity, and `value` is in the user's sign, or in a row with outputs.
    Agreement at some points proves nothing of the others, so a host function that nobody vouched
    for also gets a warning.
    """
    hidden = [f for f in problem.functions if isinstance(f, TracedFunction) and f.calls_python]
    if hidden:
        warn(
            f"{where} is reused, but a callback inside the objective or its constraints can be "
            "checked at a few points only. Remove the stored runs if it has changed."
        )
    doubted = [call for call in problem.host_calls if not _is_vouched_for(call, stored)]
    if not doubted:
        return True
    x, value, violation = (np.asarray(a) for a in (x, value, violation))
    value = value[:, None] if value.ndim == 1 else value
    (rows,) = np.nonzero(np.isfinite(value[:, 0]) & ((violation == 0) | (not problem.screens)))
    rows = rows[np.unique(value[rows, 0], return_index=True)[1]]
    rows = np.unique(rows[[0, -1]]) if len(rows) and not problem.noisy else rows[:0]
    verdicts = [_agrees(problem, call, x[rows], value[rows], violation[rows]) for call in doubted]
    if False in verdicts and not any(call.wrapped.version for call in doubted):
        return False
    found = f"agrees at {len(rows)} stored points" if all(verdicts) else "could not be confirmed"
    if not (all(verdicts) and all(call.wrapped.version for call in doubted)):
        warn(
            f"{where} is reused. The host function {found}, but it cannot be known whether it is "
            "the same. Vouch for it with js.host(fun, version=...), and keep that up to date."
        )
    return True


def _is_vouched_for(call: HostCall, stored: dict[str, Any]) -> bool:
    version = call.wrapped.version
    return (
        version is not None and stored.get("host", {}).get(call.role, {}).get("version") == version
    )


def _agrees(problem: Problem, call: HostCall, x: Any, value: Any, violation: Any) -> bool | None:
    """None where there is no telling: nothing to compare, or a function that never repeats."""
    if len(x) == 0:
        return None
    width = value.shape[1] if call.role == "objective" else 1
    fresh, slack = call.at(x, width=width), 16 * np.finfo(value.dtype).eps
    if call.role == "objective":
        same = np.abs(fresh - value) <= slack * np.abs(value) + np.finfo(value.dtype).tiny
    else:  # the stored violation is the sum over the constraints
        same = fresh[:, 0] <= violation * (1 + slack)
        same &= (fresh[:, 0] >= violation * (1 - slack)) | (len(problem.functions) > 2)
    if same.all():
        return True
    return False if np.array_equal(fresh, call.at(x, width=width), equal_nan=True) else None
