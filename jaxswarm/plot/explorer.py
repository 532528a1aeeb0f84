"""A notebook panel for stepping through any method."""

import dataclasses
import html
import inspect
import io
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxswarm import suite
from jaxswarm.core.method import Method
from jaxswarm.inputs.spelling import read_value, spell
from jaxswarm.plot.curves import draw_best_and_mean
from jaxswarm.plot.landscape import Landscape
from jaxswarm.plot.stepper import Stepper
from jaxswarm.problem.spaces import Box
from jaxswarm.solver.registry import METHODS, as_method, name_of
from jaxswarm.study.study import Study
from jaxswarm.study.tables.sheet import Sheet
from jaxswarm.study.tables.table import Table
from jaxswarm.suite import Benchmark
from jaxswarm.suite.catalogue import is_scalable

_RUNS_LISTED = 100


def explore(
    problem: str | Benchmark | Callable[..., Any] = "skin",
    space: Any = None,
    method: str | Method = "pss",
    *,
    iterations: int = 30,
    seed: int = 0,
) -> "Explorer":
    """Open the explorer, as the last line of a notebook cell. It needs the `notebook` extra.

    Args:
        problem: a test function's name, a `Benchmark`, or your own function.
        space: the space of your own function.
        method: the method to begin with.
        iterations: the budget to begin with.
        seed: the key to begin with.

    Returns:
        The widget.

    Examples:
        >>> import jaxswarm as js
        >>> explorer = js.plot.explore("himmelblau", method="pso", iterations=5)
    """
    if isinstance(problem, str):
        suite.get(problem)  # a misspelt name is an error
    elif not isinstance(problem, Benchmark):
        if space is None:
            raise ValueError("your own function needs its space: explore(fun, space)")
        problem = Benchmark(getattr(problem, "__name__", "your function"), problem, space)
    return Explorer(problem, as_method(method), iterations, seed)


class Explorer:
    """`widget` is the panel, and `state` the state of the run that it shows."""

    def __init__(
        self, problem: str | Benchmark, method: Method, iterations: int, seed: int
    ) -> None:
        try:
            import ipywidgets as ui
        except ImportError:
            raise ImportError(
                "the explorer needs ipywidgets: install the `notebook` extra"
            ) from None

        self._ui = ui
        self._problems = {n: suite.get(n, 2 if is_scalable(n) else None) for n in suite.names()}
        if isinstance(problem, Benchmark):
            self._problems[problem.name] = problem
        self._methods = {name: kind() for name, kind in METHODS.items()} | {name_of(method): method}
        chosen = problem if isinstance(problem, str) else problem.name
        self._method = ui.Dropdown(
            options=list(self._methods), value=name_of(method), description="method"
        )
        self._function = ui.Dropdown(
            options=list(self._problems), value=chosen, description="function"
        )
        self._lower, self._upper = self._text("lower"), self._text("upper")
        self._seed = self._text("seed", seed)
        self._iterations = self._text("iterations", iterations)
        self._count = ui.BoundedIntText(
            10, min=1, max=10**6, description="N", layout={"width": "160px"}
        )
        actions: dict[str, Callable[[], None]] = {
            "Step": lambda: self._stepper.step(),
            "Next phase": lambda: self._stepper.phase(),
            "Run N": self._run,
            "Reset": self._reset,
            "Report N runs": self._report,
            "About the method": self._describe,
        }
        self._buttons = {name: ui.Button(description=name) for name in actions}
        for name, action in actions.items():
            self._buttons[name].on_click(lambda _, action=action: self._act(action))
        self._settings = self._row()
        self._status = ui.HTML()
        self._picture = ui.Image(format="png", layout={"max_width": "900px"})
        self._page = ui.HTML()
        self.widget = ui.VBox(
            [
                self._row(self._method, self._function),
                self._row(self._lower, self._upper, self._iterations, self._seed),
                self._settings,
                self._row(*self._buttons.values(), self._count),
                self._status,
                self._picture,
                self._page,
            ]
        )
        self._filling = False
        self._method.observe(lambda _: self._refill(self._fill_settings), "value")
        self._function.observe(lambda _: self._refill(self._fill_box), "value")
        self._refill(self._fill_box, self._fill_settings, strict=True)

    @property
    def state(self) -> Any:
        return self._stepper.state

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options)

    def _row(self, *children: Any) -> Any:
        return self._ui.Box(children, layout={"flex_flow": "row wrap"})

    def _text(self, name: str, value: Any = "") -> Any:
        field = self._ui.Text(spell(value), description=name, continuous_update=False)
        field.style.description_width, field.layout.width = "125px", "235px"
        field.observe(lambda _: None if self._filling else self._act(self._reset), "value")
        return field

    def _refill(self, *fills: Callable[[], None], strict: bool = False) -> None:
        self._filling = True
        for fill in fills:
            fill()
        self._filling = False
        self._act(self._reset, strict)

    def _fill_settings(self) -> None:
        method = self._methods[self._method.value]
        self._settings.children = [self._text(n, getattr(method, n)) for n in method.describe()]

    def _limits(self) -> list[str]:
        space = self._problems[self._function.value].space
        flat = (
            np.concatenate([np.ravel(p) for p in jax.tree.leaves(e)])
            for e in (space.lower, space.upper)
        )
        return [", ".join(f"{limit:g}" for limit in limits) for limits in flat]

    def _fill_box(self) -> None:
        self._lower.value, self._upper.value = self._limits()

    def _benchmark(self) -> Benchmark:
        known = self._problems[self._function.value]
        typed = [self._lower.value, self._upper.value]
        if typed == self._limits():
            return known
        layout = known.space._encoding().layout
        limits = [np.array(text.split(","), float) for text in typed]
        if any(len(limit) not in (1, layout.dim) for limit in limits):
            raise ValueError(f"lower and upper each need one number or {layout.dim}")
        lower, upper = (layout.unflatten(np.broadcast_to(limit, layout.dim)) for limit in limits)
        box = Box(
            lower, upper, None, layout.unflatten(layout.integer), layout.unflatten(layout.log)
        )
        # In another box the known optimum may no longer be the best.
        return dataclasses.replace(known, space=box, minimum=None, minimizers=None)

    def _reset(self) -> None:
        method = self._methods[self._method.value]
        changed = {
            field.description: read_value(field.value)
            for field in self._settings.children
            if field.value != spell(getattr(method, field.description))
        }
        benchmark, budget = self._benchmark(), read_value(self._iterations.value)
        method = dataclasses.replace(method, **changed)  # type: ignore[type-var]
        stepper = Stepper(method, benchmark, budget, int(self._seed.value))
        self._landscape = Landscape.of(benchmark)
        self._stepper, self._chosen, self._page.value = stepper, (method, benchmark, budget), ""

    def report(self, runs: int = 100) -> Table:
        """The statistics of so many runs with the panel's method, problem, iterations and seed."""
        method, benchmark, budget = self._chosen
        study = Study(method, benchmark, runs=runs, iterations=budget, key=int(self._seed.value))
        return study.run(progress=False)

    def _report(self) -> None:
        table = self.report(self._count.value)
        (cell,) = table.cells
        ends = [np.array2string(x, precision=6) for x in cell.x]
        rows = [
            {"run": run, "value": f"{value:.9g}", "x": x}
            for run, (value, x) in enumerate(zip(cell.fun, ends, strict=True))
        ]
        self._page.value = table.format("html") + Sheet(rows[:_RUNS_LISTED]).format("html")

    def _describe(self) -> None:
        self._page.value = f"<pre>{html.escape(inspect.getdoc(self._chosen[0]) or '')}</pre>"

    def _run(self) -> None:
        for _ in range(self._count.value):
            if self._stepper.finished:
                break
            self._stepper.step()

    def _act(self, action: Callable[[], None], strict: bool = False) -> None:
        """A mistake shows in the panel, as a widget's exception would go to a hidden log."""
        self._status.value = "working..."
        try:
            action()
            self._show()
        except Exception as error:
            if strict:
                raise
            self._status.value = f'<span style="color:#c00">{html.escape(str(error))}</span>'

    def _show(self) -> None:
        stepper, state = self._stepper, self._stepper.state
        landscape = self._landscape
        if landscape.problem.dim > 2:
            landscape = Landscape.of(landscape.benchmark, state.tally.best.x)
        figure = Figure((10, 4.4), layout="constrained")
        left, right = figure.subplots(1, 2)
        landscape.draw(left)
        landscape.draw_members(left, *stepper.shown)
        if (pool := stepper.pool) is not None and len(pool):
            style = {"marker": "D", "facecolor": "none", "edgecolor": "magenta", "label": "pool"}
            landscape.mark(left, pool, s=40, zorder=6, **style)
        left.legend(fontsize="x-small", loc="upper right", markerscale=0.7)
        left.set_title(stepper.caption, fontsize="small")
        draw_best_and_mean(right, stepper.best, stepper.mean)
        figure.savefig(image := io.BytesIO(), format="png", dpi=90)
        self._picture.value = image.getvalue()
        self._buttons["Next phase"].disabled = stepper.finished or not stepper.has_phases
        self._buttons["Step"].disabled = self._buttons["Run N"].disabled = stepper.finished
        where = np.array2string(
            landscape.problem.encoding.layout.flatten(state.best.x), precision=6
        )
        self._status.value = html.escape(
            f"{stepper.caption}: best {float(state.best.fun):.9g} at {where}, "
            f"{int(state.evaluations):,} evaluations"
        )
