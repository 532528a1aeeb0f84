"""Each front door in disguise, and whether its answer is right."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jaxswarm as js
from disguises import problems
from disguises.clothes import as_call, as_function, packed, plain, unpacked


class Door:
    """A subclass has `problems`, `function`, `data` and `fault`, which is None if all is right."""

    def __init__(self, outfit, random):
        self.outfit, self.problem = outfit, self.problems[outfit.problem]
        function, sides = as_function(outfit, self.function, random), self.sides()

        def call(key, limits, start, args):
            options = {"args": args, "key": key, "x0": start, "inequality": sides}
            return self.entered(function, js.Box(*limits), **options)

        self.call = as_call(outfit, call)

    def entered(self, function, box, **options):
        return getattr(js, self.outfit.door)(function, box, **options)

    def sides(self):
        side, lowest = getattr(self.problem, "side", None), self.problem.lower[0]

        def sides(x, cut, *data):
            q = plain(jnp, x, cut)
            rows = [lowest - q[0]] * self.outfit.is_fenced + ([side(jnp, q, *data)] if side else [])
            return cut.side_scale * jnp.stack(rows)

        return sides if side or self.outfit.is_fenced else None


class Fit(Door):
    problems = problems.CURVES

    def function(self, xp, shown, x, cut, t, y):
        return shown(cut.offset + cut.scale * self.problem.model(xp, plain(xp, x, cut), t)) - y

    def data(self, cut, random):
        truth, t, y = problems.measured(self.problem, random)
        return (t, cut.offset + cut.scale * y), problems.fitted(self.problem, truth, t, y)

    def fault(self, fit, cut, known):
        best, covariance, _ = known
        miss = plain(np, fit.x, cut) - best
        errors = unpacked(np, fit.x_error) / cut.unit / np.diag(covariance) ** 0.5
        if not (away := (miss @ np.linalg.solve(covariance, miss)) ** 0.5) < 0.5:
            return f"{away:.3g} errors off, at {best + miss}"
        return None if np.all(np.abs(errors - 1) < 0.1) else f"errors {errors} times the right ones"


class Intervals(Fit):
    """Each end must be where SciPy's least sum of squares over the other parameters has risen by
    the level.
    """

    def entered(self, function, box, **options):
        return js.fit(function, box, interval=0.9, **options)

    def sides(self):
        """Intervals take no constraints."""

    def data(self, cut, random):
        given, known = super().data(cut, random)
        return given, (known, given[0], (given[1] - cut.offset) / cut.scale)

    def level(self, least, freedom):
        return least * stats.f.ppf(0.9, 1, freedom) / freedom

    def fault(self, fit, cut, known):
        return super().fault(fit, cut, known[0]) or self.fault_of_ends(fit, cut, known)

    def fault_of_ends(self, fit, cut, known):
        (best, _, least), t, y = known
        level = self.level(least, len(t) - len(best))
        for ends in (plain(np, fit.x_low, cut), plain(np, fit.x_high, cut)):
            for place, end in enumerate(ends):

                def rest(others, place=place, end=end):
                    return self.problem.model(np, np.insert(others, place, end), t) - y

                if not np.isfinite(end):
                    return f"parameter {place} ends at {end}"
                rise = 2 * optimize.least_squares(rest, np.delete(best, place)).cost - least
                if not abs(np.sqrt(abs(rise) / level) - 1) < 0.2:
                    return f"parameter {place} ends at {rise / level:.3g} of the level"
        return None


class Likelihood(Intervals):
    """Normal noise of a known size."""

    def function(self, xp, shown, x, cut, t, y):
        return (super().function(xp, shown, x, cut, t, y) / (problems.NOISE * cut.scale)) ** 2 / 2

    def entered(self, function, box, **options):
        return super().entered(function, box, loss="likelihood", **options)

    def level(self, least, freedom):
        return problems.NOISE**2 * stats.chi2.ppf(0.9, 1)

    def fault(self, fit, cut, known):
        widths = (plain(np, fit.x_high, cut) - plain(np, fit.x_low, cut)) / (2 * 1.645)
        errors = unpacked(np, fit.x_error) / cut.unit / widths
        is_near = np.all(np.abs(errors - 1) < 0.25)
        return self.fault_of_ends(fit, cut, known) or (None if is_near else f"errors {errors}")


class Refit(Fit):
    """From the middle of the parameters that make the data."""

    def entered(self, function, box, args, **options):
        start = args[0].origin + args[0].unit * np.array(self.problem.truth)
        options |= {"method": "lm", "x0": packed(self.outfit, start)}
        return js.fit(function, box, args=args, **options)


class Solve(Door):
    problems = problems.LANDSCAPES

    def function(self, xp, shown, x, cut, at):
        return shown(cut.offset + cut.scale * self.problem.fun(xp, plain(xp, x, cut), at))

    def data(self, cut, random):
        at = random.uniform(0.5, 2, 3)
        return (at,), at

    def slack(self, cut, fun, at):
        """What rounding hides: of a value, and 16 times that of the caller's variables."""
        eps = np.finfo(np.float32).eps * (self.outfit.is_single and self.outfit.way != "host")
        in_values = (4 * eps + 10.0 ** (1 - self.outfit.digits)) * (1 + cut.offset / cut.scale)
        moves = np.diag(16 * eps * np.abs(cut.origin / cut.unit))
        return 1e-4 + in_values + sum(abs(fun(np, at + m, at) - fun(np, at, at)) for m in moves)

    def is_outside(self, q, cut, at):
        side = self.problem.side
        return side and side(np, q, at) > self.slack(cut, side, at)

    def fault(self, result, cut, at):
        q = plain(np, result.x, cut)
        gap = self.problem.fun(np, q, at) - problems.least(self.problem, at)
        slack = self.slack(cut, self.problem.fun, at)
        if self.problem.side:  # the value changes as the boundary does, times at most this
            slack += 5 * (
                self.slack(cut, self.problem.side, at) - self.slack(cut, lambda *_: 0, at)
            )
        is_right = gap < slack and not self.is_outside(q, cut, at)
        return None if is_right else f"{gap:.3g} above the least value, at {q}"


class Pareto(Solve):
    problems = problems.TRADEOFFS

    def fault(self, front, cut, at):
        points = plain(np, front.x, cut)[np.asarray(front.mask)]
        if len(points) == 0 or any(self.is_outside(q, cut, at) for q in points):
            return "no points, or infeasible ones"
        values = np.array([self.problem.fun(np, q, at) for q in points])
        share = problems.share_of_the_front(self.problem, at, values)
        return None if share > 0.97 else f"{share:.3g} of the hypervolume"


class Minima(Solve):
    problems = problems.VALLEYS

    def fault(self, found, cut, at):
        points, fun = plain(np, found.x, cut)[np.asarray(found.mask)], self.problem.fun
        floors = np.array(problems.floors(self.problem, at))
        owners = np.linalg.norm((points[:, None] - floors) / at, axis=2).argmin(axis=1)
        if sorted(owners) != [0, 1, 2, 3]:
            return f"minima at {(points / at).round(3).tolist()[:8]}"
        for q, floor in zip(points, floors[owners], strict=True):
            gap = fun(np, q, at) - fun(np, floor, at)
            if not gap < 3 * self.slack(cut, lambda xp, q, _: fun(xp, q, at), floor):
                return f"{gap:.3g} above a floor, at {q / at}"
        return "infeasible points" if any(self.is_outside(q, cut, at) for q in points) else None


DOORS = {"fit": Fit, "solve": Solve, "pareto": Pareto, "minima": Minima}
DOORS |= {"intervals": Intervals, "likelihood": Likelihood, "refit": Refit}
