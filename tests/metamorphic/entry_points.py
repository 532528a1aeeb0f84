"""Each entry point on a transformed problem, and whether its answer is right."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jaxswarm as js
from metamorphic import problems
from metamorphic.transforms import as_call, as_function, packed, plain, unpacked


class EntryPoint:
    """A subclass has `problems`, `function`, `data` and `fault`, which is None if all is right."""

    def __init__(self, config, random):
        self.config, self.problem = config, self.problems[config.problem]
        function, constraints = as_function(config, self.function, random), self.constraints()

        def call(key, bounds, start, args):
            options = {"args": args, "key": key, "x0": start, "inequality": constraints}
            return self.entered(function, js.Box(*bounds), **options)

        self.call = as_call(config, call)

    def entered(self, function, box, **options):
        return getattr(js, self.config.entry)(function, box, **options)

    def constraints(self):
        constraint, lowest = getattr(self.problem, "constraint", None), self.problem.lower[0]

        def constraints(x, instance, *data):
            q = plain(jnp, x, instance)
            rows = [lowest - q[0]] * self.config.has_constraint + (
                [constraint(jnp, q, *data)] if constraint else []
            )
            return instance.constraint_scale * jnp.stack(rows)

        return constraints if constraint or self.config.has_constraint else None


class Fit(EntryPoint):
    problems = problems.CURVES

    def function(self, xp, shown, x, instance, t, y):
        return (
            shown(
                instance.offset + instance.scale * self.problem.model(xp, plain(xp, x, instance), t)
            )
            - y
        )

    def data(self, instance, random):
        truth, t, y = problems.measured(self.problem, random)
        return (t, instance.offset + instance.scale * y), problems.fitted(self.problem, truth, t, y)

    def fault(self, fit, instance, known):
        best, covariance, _ = known
        miss = plain(np, fit.x, instance) - best
        errors = unpacked(np, fit.x_error) / instance.unit / np.diag(covariance) ** 0.5
        if not (away := (miss @ np.linalg.solve(covariance, miss)) ** 0.5) < 0.5:
            return f"{away:.3g} errors off, at {best + miss}"
        return None if np.all(np.abs(errors - 1) < 0.1) else f"errors {errors} times the right ones"


class Intervals(Fit):
    """Each end must be where SciPy's least sum of squares over the other parameters has risen by
    the level.
    """

    def entered(self, function, box, **options):
        return js.fit(function, box, interval=0.9, **options)

    def constraints(self):
        """Intervals take no constraints."""

    def data(self, instance, random):
        given, known = super().data(instance, random)
        return given, (known, given[0], (given[1] - instance.offset) / instance.scale)

    def level(self, least, freedom):
        return least * stats.f.ppf(0.9, 1, freedom) / freedom

    def fault(self, fit, instance, known):
        return super().fault(fit, instance, known[0]) or self.fault_of_ends(fit, instance, known)

    def fault_of_ends(self, fit, instance, known):
        (best, _, least), t, y = known
        level = self.level(least, len(t) - len(best))
        for ends in (plain(np, fit.x_low, instance), plain(np, fit.x_high, instance)):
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

    def function(self, xp, shown, x, instance, t, y):
        return (
            super().function(xp, shown, x, instance, t, y) / (problems.NOISE * instance.scale)
        ) ** 2 / 2

    def entered(self, function, box, **options):
        return super().entered(function, box, loss="likelihood", **options)

    def level(self, least, freedom):
        return problems.NOISE**2 * stats.chi2.ppf(0.9, 1)

    def fault(self, fit, instance, known):
        widths = (plain(np, fit.x_high, instance) - plain(np, fit.x_low, instance)) / (2 * 1.645)
        errors = unpacked(np, fit.x_error) / instance.unit / widths
        is_near = np.all(np.abs(errors - 1) < 0.25)
        return self.fault_of_ends(fit, instance, known) or (None if is_near else f"errors {errors}")


class Refit(Fit):
    """From the middle of the parameters that make the data."""

    def entered(self, function, box, args, **options):
        start = args[0].origin + args[0].unit * np.array(self.problem.truth)
        options |= {"method": "lm", "x0": packed(self.config, start)}
        return js.fit(function, box, args=args, **options)


class Solve(EntryPoint):
    problems = problems.LANDSCAPES

    def function(self, xp, shown, x, instance, at):
        return shown(
            instance.offset + instance.scale * self.problem.fun(xp, plain(xp, x, instance), at)
        )

    def data(self, instance, random):
        at = random.uniform(0.5, 2, 3)
        return (at,), at

    def slack(self, instance, fun, at):
        """What rounding hides: of a value, and 16 times that of the caller's variables."""
        eps = np.finfo(np.float32).eps * (self.config.is_single and self.config.way != "host")
        in_values = (4 * eps + 10.0 ** (1 - self.config.digits)) * (
            1 + instance.offset / instance.scale
        )
        moves = np.diag(16 * eps * np.abs(instance.origin / instance.unit))
        return 1e-4 + in_values + sum(abs(fun(np, at + m, at) - fun(np, at, at)) for m in moves)

    def is_outside(self, q, instance, at):
        constraint = self.problem.constraint
        return constraint and constraint(np, q, at) > self.slack(instance, constraint, at)

    def fault(self, result, instance, at):
        q = plain(np, result.x, instance)
        gap = self.problem.fun(np, q, at) - problems.least(self.problem, at)
        slack = self.slack(instance, self.problem.fun, at)
        if self.problem.constraint:  # the value changes as the boundary does, times at most this
            slack += 5 * (
                self.slack(instance, self.problem.constraint, at)
                - self.slack(instance, lambda *_: 0, at)
            )
        is_right = gap < slack and not self.is_outside(q, instance, at)
        return None if is_right else f"{gap:.3g} above the minimum, at {q}"


class Pareto(Solve):
    problems = problems.TRADEOFFS

    def fault(self, front, instance, at):
        points = plain(np, front.x, instance)[np.asarray(front.mask)]
        if len(points) == 0 or any(self.is_outside(q, instance, at) for q in points):
            return "no points, or infeasible ones"
        values = np.array([self.problem.fun(np, q, at) for q in points])
        share = problems.share_of_the_front(self.problem, at, values)
        return None if share > 0.97 else f"{share:.3g} of the hypervolume"


class Minima(Solve):
    problems = problems.VALLEYS

    def fault(self, found, instance, at):
        points, fun = plain(np, found.x, instance)[np.asarray(found.mask)], self.problem.fun
        floors = np.array(problems.floors(self.problem, at))
        owners = np.linalg.norm((points[:, None] - floors) / at, axis=2).argmin(axis=1)
        if sorted(owners) != [0, 1, 2, 3]:
            return f"minima at {(points / at).round(3).tolist()[:8]}"
        for q, floor in zip(points, floors[owners], strict=True):
            gap = fun(np, q, at) - fun(np, floor, at)
            if not gap < 3 * self.slack(instance, lambda xp, q, _: fun(xp, q, at), floor):
                return f"{gap:.3g} above a floor, at {q / at}"
        return (
            "infeasible points" if any(self.is_outside(q, instance, at) for q in points) else None
        )


ENTRY_POINTS = {"fit": Fit, "solve": Solve, "pareto": Pareto, "minima": Minima}
ENTRY_POINTS |= {"intervals": Intervals, "likelihood": Likelihood, "refit": Refit}
