import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, assert_same, bowl, made_up

import jaxswarm as js
from jaxswarm.plot.saving import save_plots
from jaxswarm.plot.styles import style_of

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.xdist_group("plots")
SKIN, PERCH = js.suite.get("skin"), js.PSS(10)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return js.solve(SKIN.fun, SKIN.space, PERCH, runs=5, iterations=6, history="population")


@pytest.fixture(scope="module")
def table():
    floored = js.suite.Benchmark("$a_", lambda x: jnp.floor(bowl(x)), BOX, 0)
    broken = js.suite.Benchmark("broken", lambda x: jnp.nan * x[0], BOX, 0)
    settings = {"inertia": [0.4, 0.7], "social": [1, 2, 3]}
    study = js.Study(
        "pso", [floored, broken], settings=settings, runs=5, iterations=9, history=True
    )
    return study.run(progress=False)


@pytest.mark.quick
def test_curves_show_the_history(result):
    history, own = result.runs.history, plt.subplots()[1]
    assert js.plot.convergence(result, against="iterations", ax=own) is own
    np.testing.assert_allclose(own.lines[0].get_ydata(), np.median(history.best, axis=0))
    mean, best = js.plot.best_and_mean(result, run=2).lines
    np.testing.assert_allclose(
        [mean.get_ydata(), best.get_ydata()], [history.mean[2], history.best[2]]
    )


def test_the_map_shows_each_school_and_the_true_minimum(result):
    ax = js.plot.population(result, SKIN, 3, method=PERCH, run=1)
    _, optimum, *marks = ax.collections
    np.testing.assert_allclose(optimum.get_offsets(), SKIN.minimizers, rtol=1e-6)
    schools = marks[::2]
    shown = np.concatenate([school.get_offsets() for school in schools])
    np.testing.assert_allclose(shown, result.runs.history.population[1, 3])
    assert len({tuple(school.get_facecolor()[0]) for school in schools}) == 4


def test_a_slice_a_surface_and_an_animation(result, tmp_path):
    from PIL import Image

    beam = js.suite.get("welded_beam")
    found = js.solve(
        beam.fun, beam.space, "de", inequality=beam.inequality, iterations=3, history="population"
    )
    assert "slice" in js.plot.population(found, beam, coordinates=(0, 3)).get_title()
    assert js.plot.surface(SKIN).name == "3d"
    animation = js.plot.animate(result, SKIN, method=PERCH, frames=3)
    animation.save(tmp_path / "swarm.gif")
    with Image.open(tmp_path / "swarm.gif") as gif:
        assert gif.n_frames == 3
    assert "<script" in animation._repr_html_()


def test_zeros_failures_and_odd_names(table):
    for draw in (js.plot.convergence, js.plot.errors):
        ax = draw(table)
        ax.figure.canvas.draw()
        texts = [text.get_text() for text in ax.findobj(plt.Text)]
        assert (
            ax.get_yscale() == "log" and "exactly 0" in texts and any("failed" in t for t in texts)
        )
    heat = (
        js.plot.sweep(table.cells[:6], "social", "inertia", figure="successes")
        .images[0]
        .get_array()
    )
    assert heat.ravel().tolist() == [row["successes"] for row in table.rows[:6]]


def test_missing_history_says_what_to_pass():
    bare = js.solve(bowl, BOX, "de", runs=3, iterations=5)
    with pytest.raises(ValueError, match='history="best"'):
        js.plot.convergence(bare)
    with pytest.raises(ValueError, match='history="population"'):
        js.plot.population(bare, SKIN)


def test_the_explorer_drives_the_real_step():
    pytest.importorskip("ipywidgets")
    explorer = js.plot.explore("skin", method=PERCH, iterations=3, seed=4)
    algorithm, key = PERCH.build(SKIN.problem(), 3), jax.random.key(4)
    expected = jax.jit(type(algorithm).step)(algorithm, explorer.state, jax.random.fold_in(key, 0))
    for step in "34567":
        explorer._buttons["Next phase"].click()
        assert f"step {step}:" in explorer._status.value
    np.testing.assert_allclose(
        explorer._stepper.shown[0].x.reshape(-1, 2), expected.population, atol=1e-5
    )
    explorer._buttons["Next phase"].click()
    assert_same(explorer.state, expected)
    assert "step 8" in explorer._status.value and "step 9: go on" in explorer._status.value
    np.testing.assert_array_equal(explorer._stepper.pool, expected.best.x[None])
    for _ in range(12):
        explorer._buttons["Next phase"].click()
    assert "go to step 10" in explorer._status.value
    before = explorer.state.evaluations
    explorer._buttons["Next phase"].click()
    assert "steps 10 and 11" in explorer._status.value and explorer.state.evaluations == before + 80
    explorer._buttons["Report N runs"].click()
    assert explorer._page.value.count("<tr>") == 2 + 11 and "successes" in explorer._page.value
    explorer._buttons["About the method"].click()
    assert "Panteleev" in explorer._page.value
    explorer._buttons["Reset"].click()
    explorer._buttons["Run N"].click()
    assert explorer.state.iteration == 3 and explorer._buttons["Step"].disabled
    explorer._method.value = "gwo"
    explorer._lower.value = "1"
    assert explorer.state.iteration == 0 and explorer.state.population.min() >= 1
    explorer._settings.children[0].value = "two"
    assert "population must be a whole number" in explorer._status.value


def test_the_median_curve_ends_at_the_tables_median():
    table = js.Study("de", "himmelblau", runs=10, iterations=5, history=True).run(progress=False)
    (line,) = js.plot.convergence(table).lines
    assert line.get_ydata()[-1] == pytest.approx(table.rows[0]["error_median"])


def test_the_runtime_distribution_counts_targets():
    history = {
        "history_best": np.array([[10, 0.5, 0.05]]),
        "history_evaluations": np.array([[2, 4, 8]]),
    }
    cell = dataclasses.replace(
        made_up("de", "f", [0.05]), history_mean=history["history_best"], **history
    )
    cell = dataclasses.replace(cell, iterations=np.array([2]))
    (line,) = js.plot.ecdf([cell], targets=[20, 1, 0.1, 0.01]).lines
    assert line.get_xydata().tolist() == [[1, 0], [2, 0.25], [4, 0.5], [8, 0.75]]


def test_the_critical_difference_joins_methods_that_are_alike():
    cells = [
        made_up(m, f"f{p}", [v])
        for p in range(14)
        for m, v in zip("abcd", (p % 2, 0.5, 2, 3), strict=True)
    ]
    ax = js.plot.critical_difference(cells)
    assert "1.25" in ax.get_xlabel()  # as in Demšar's example, of 4 methods on 14 problems
    assert [line.get_xdata().tolist() for line in ax.lines[4:]] == [[1.5, 1.5], [3, 4]]


def test_a_saved_runtime_distribution_suits_a_publisher(table, tmp_path):
    assert "2 functions in 2 variables" in js.plot.ecdf(table).get_title()
    fonts = next(save_plots(table, tmp_path, "pdf", 0)).read_bytes()
    assert b"/Type3" not in fonts and b"/FontFile2" in fonts


def test_every_method_has_a_style_of_its_own_in_every_picture(table):
    assert len({str(style_of(name)) for name in (*js.METHODS, "mine", "yours")}) == 24
    assert style_of("mine")["linestyle"] not in [style_of(n)["linestyle"] for n in js.METHODS]
    figure = js.plot.panels(table)
    assert len(figure.axes) == 2 and "percentile" in figure.legends[0].get_title().get_text()
    alone = js.plot.ecdf(table.cells[3:4]).lines[0]
    among = figure.axes[0].lines[3]
    assert (alone.get_color(), alone.get_linestyle()) == (among.get_color(), among.get_linestyle())
