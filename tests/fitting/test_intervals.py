"""Likelihoods and profile intervals, against iminuit, lmfit and closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxswarm as js

T = np.linspace(0, 10, 30)
BOX, TRUTH = js.Box([0, 0.05, 0.01], [200, 5, 20]), np.array([25, 0.7, 2])


def rate(xp, p):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def poisson(xp, p, counts):
    return rate(xp, p) - counts * xp.log(rate(xp, p))


def total(counts, p):
    return poisson(np, p, counts).sum()


def counted(seed):
    return np.random.default_rng(seed).poisson(rate(np, TRUTH)).astype(float)


def fitted(way, fun, space, data, **options):
    if way == "host":
        return js.fit(js.host(lambda p, y: fun(np, p, y)), space, args=(data,), **options)

    def call(y):
        return js.fit(lambda p, y: fun(jnp, p, y), space, args=(y,), **options)

    return (jax.jit(call) if way == "jit" else call)(data)


def assert_ends(fit, low, high):
    x = np.asarray(fit.x, float)
    np.testing.assert_allclose([x - fit.x_low, fit.x_high - x], [x - low, high - x], 0.02, 1e-6)


@pytest.mark.parametrize("way", [pytest.param("plain", marks=pytest.mark.quick), "jit", "host"])
def test_a_count_fit_agrees_with_hesse_and_minos(way):
    iminuit = pytest.importorskip("iminuit")
    options = {"method": "lm", "x0": TRUTH} if way == "jit" else {}
    for seed in range(3 if way == "plain" else 1):
        y = counted(seed)
        fit = fitted(way, poisson, BOX, y, loss="likelihood", interval=0.9, **options)
        peer = iminuit.Minuit(functools.partial(total, y), TRUTH, name=list("abc"))
        peer.errordef, peer.tol = 0.5, 1e-5
        peer.migrad().hesse()
        np.testing.assert_allclose(fit.x_error, peer.errors, 0.02)
        ends = np.array([[e.lower, e.upper] for e in peer.minos(cl=0.9).merrors.values()])
        assert_ends(fit, *(np.array(peer.values) + ends.T))
        assert fit.degrees_of_freedom == 27 and fit.status != js.Status.DOUBTFUL
        np.testing.assert_allclose(
            [fit.aic, fit.bic], 2 * peer.fval + 3 * np.array([2, np.log(30)]), 1e-4
        )


@pytest.mark.parametrize("way", ["plain", "jit", "host"])
def test_least_squares_agrees_with_lmfit(way):
    lmfit = pytest.importorskip("lmfit")
    y = rate(np, TRUTH) + 2.5 * np.random.default_rng(1).normal(size=30)
    options = {"method": "lm", "x0": TRUTH} if way == "jit" else {}
    space = js.Box([0, 0.05, -20], [200, 5, 20])
    fit = fitted(way, lambda xp, p, y: rate(xp, p) - y, space, y, interval=0.95, **options)
    start = lmfit.create_params(**dict(zip("abc", TRUTH, strict=True)))
    peer = lmfit.Minimizer(lambda p: rate(np, list(p.valuesdict().values())) - y, start)
    found = peer.minimize()
    ends = lmfit.conf_interval(peer, found, sigmas=[0.95])
    assert_ends(fit, *np.array([[ends[name][side][1] for name in "abc"] for side in (0, 2)]))
    np.testing.assert_allclose([fit.aic, fit.bic], [found.aic, found.bic], 1e-4)


@pytest.mark.parametrize("noise", ["fitted", "robust"])
def test_the_level_suits_other_losses(noise):
    y, space = np.random.default_rng(0).normal(3, 2, 200), js.Box([-9, 0.1], [9, 9])
    if noise == "robust":
        fit = js.fit(lambda p: p[0] - y, [(-9, 9)], loss="huber", loss_scale=2, interval=0.9)
        np.testing.assert_allclose(fit.x_high - fit.x_low, 2 * 1.653 * fit.x_error, 0.03)
        return
    logpdf = jax.scipy.stats.norm.logpdf
    fit = js.fit(lambda p: -logpdf(y, *p).sum(), space, loss="likelihood", interval=0.9)
    half = y.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 200))
    np.testing.assert_allclose(
        [fit.x_low[0], fit.x_high[0]], y.mean() + np.array([-half, half]), 1e-3
    )
    np.testing.assert_allclose(fit.x_error, y.std() / np.sqrt([200, 400]), 1e-3)
    assert np.isnan(fit.bic) and "freedom" not in repr(fit)


@pytest.mark.parametrize("upper", [1e5, np.inf])
def test_an_end_that_the_data_do_not_give_is_the_limit(upper):
    y = 5 * np.exp(-T / 900) + 0.05 * np.random.default_rng(0).normal(size=30)
    space = js.Box([0, 1], [9, upper])
    fit = js.fit(lambda p: p[0] * jnp.exp(-T / p[1]) - y, space, x0=[4, 100], interval=0.99)

    def least_at(lifetime):
        return np.linalg.lstsq(np.exp(-T / lifetime)[:, None], y)[1][0]

    level = least_at(float(fit.x[1])) * (1 + stats.f.ppf(0.99, 1, 28) / 28)
    np.testing.assert_allclose(least_at(float(fit.x_low[1])), level, 1e-3)
    assert fit.x_high[1] == upper and ("to inf" if upper == np.inf else "(its bound)") in repr(fit)


def test_a_signal_that_may_be_0_has_an_upper_limit():
    shape, y = np.exp(-((T - 5) ** 2)), np.where(np.abs(T - 5) < 1, 1.0, 3.0)

    def terms(p):
        return p[0] * shape + p[1] - y * jnp.log(p[0] * shape + p[1])

    fit = js.fit(terms, js.Box([0, 0.1], [50, 9]), loss="likelihood", interval=0.9)
    others = np.linspace(1, 4, 3001)
    least = jax.vmap(lambda b: terms(jnp.stack([fit.x_high[0], b])).sum())(others).min()
    assert fit.x_low[0] == 0 and abs(least - fit.fun - stats.chi2.ppf(0.9, 1) / 2) < 0.02


@pytest.mark.parametrize("way", ["plain", "jit"])
def test_the_fit_moves_to_a_better_minimum_that_a_profile_finds(way):
    def wells(xp, p, _):
        return xp.stack([0.5 * (p[0] ** 2 - 1) ** 2 + 0.3 * p[0], (p[1] - p[0]) ** 2])

    options = {"loss": "likelihood", "method": "lm", "x0": [1, 1], "interval": 0.95}
    fit = fitted(way, wells, js.Box(-4, 4, 2), 0.0, **options)
    np.testing.assert_allclose(fit.x, np.roots([2, 0, -2, 0.3]).min(), atol=2e-3)
    assert np.all(fit.runs.x[0] == fit.x) and "better minimum" in fit.message
    np.testing.assert_allclose(fit.x_error[0], (6 * fit.x[0] ** 2 - 2) ** -0.5, 1e-2)


@pytest.mark.filterwarnings("ignore:the fit is doubtful")
def test_a_move_away_from_what_the_searches_agreed_on_warns():
    """Beside a bound lies a well that no start meets, and at which the profile of p[0] ends."""

    def hidden(p):
        return jnp.stack([p[0] ** 2 / 2 - 3 * jnp.exp(1e7 * (p[0] - 1))])

    with pytest.warns(UserWarning, match="a profile found a better fit"):
        fit = js.fit(hidden, js.Box(-1, 1, 1), loss="likelihood", interval=0.95)
    assert fit.status != js.Status.CONFIRMED and fit.x[0] == pytest.approx(1)


def test_intervals_of_low_counts_cover_nine_times_in_ten(optimized):
    def one(y):
        options = {"loss": "likelihood", "method": "lm", "x0": TRUTH, "interval": 0.9}
        return js.fit(lambda p: poisson(jnp, p, y), BOX, **options)

    fits = jax.jit(jax.vmap(one))(np.stack([counted(seed) for seed in range(1000)]))
    covered = np.mean((fits.x_low <= TRUTH) & (fits.x_high >= TRUTH), axis=0)
    np.testing.assert_allclose(covered, 0.9, atol=3 * np.sqrt(0.09 / 1000))


def test_a_likelihood_names_what_the_data_do_not_determine():
    y, space = counted(0), js.Box([1, 1, 0.05], [20, 20, 5])

    def terms(p):
        return poisson(jnp, jnp.stack([p[0] * p[1], p[2], 2]), y)

    fit = js.fit(terms, space, loss="likelihood")
    known = js.fit(lambda p: terms(jnp.append(1, p)), js.Box([1, 0.05], [99, 5]), loss="likelihood")
    np.testing.assert_allclose(fit.x_error, [np.inf, np.inf, known.x_error[1]], 1e-3)
    np.testing.assert_allclose(fit.derive(lambda p: p[0] * p[1])[1], known.x_error[0], 1e-3)
    assert fit.derive(lambda p: p[0] + p[1] ** 2)[1] == np.inf and "as well" not in repr(fit)


def test_counts_may_be_missing():
    y, valid = counted(0), np.arange(30) % 4 > 0

    def fitted_to(counts):
        options = {"loss": "likelihood", "method": "lm", "x0": TRUTH, "interval": 0.9}
        return js.fit(lambda p: poisson(jnp, p, counts), BOX, where=valid, **options)

    patchy, whole = fitted_to(np.where(valid, y, np.nan)), fitted_to(y)
    np.testing.assert_allclose([patchy.x_high, patchy.x_error], [whole.x_high, whole.x_error], 1e-5)
    assert patchy.degrees_of_freedom == 19


def test_a_hosts_budget_covers_its_profiles():
    calls, y = [], counted(0)
    terms = js.host(lambda p: calls.append(p) or poisson(np, p, y))
    options = {"loss": "likelihood", "method": "lm", "x0": TRUTH, "interval": 0.9}
    with pytest.warns(UserWarning, match="profile could not be followed"):
        fit = js.fit(terms, BOX, evaluations=300, **options)
    assert len(calls) == fit.runs.evaluations[0] <= 300 and np.isnan(fit.x_high).any()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"interval": 95}, "probability such as 0.95"),
        ({"interval": 0.9, "inequality": lambda p: p[0] - 9}, "not under constraints"),
        ({"method": "lm"}, "needs x0"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        js.fit(lambda p: rate(jnp, p) - 1, BOX, **options)


def test_a_single_number_gets_a_pointer():
    with pytest.warns(UserWarning, match='loss="likelihood"'):
        js.fit(lambda p: p[0] - 1, [(0, 2)], method="lm", x0=[0.5])


def test_intervals_of_large_data_in_single_precision():
    t = np.linspace(0, 1, 20)
    y = 2 * t + 1 + 0.05 * np.random.default_rng(0).normal(size=20)

    @jax.jit
    def ends(unit):
        options = {"method": "lm", "x0": np.ones(2), "interval": 0.9}
        fit = js.fit(lambda p: unit * (p[0] * t + p[1] - y), js.Box(-9, 9, 2), **options)
        return fit.x_low, fit.x_high

    line = stats.linregress(t, y)
    half = stats.t.ppf(0.95, 18) * np.array([line.stderr, line.intercept_stderr])
    for unit in (1.0, 4e12, 1e-12):
        low, high = ends(unit)
        np.testing.assert_allclose((high - low) / 2, half, rtol=0.02)


def test_an_interval_whose_square_single_precision_cannot_hold():
    y, unit = 1e-6 * np.random.default_rng(0).normal(3, 1, 30), 1e-20
    space = js.Box(0, 9 * unit, 1)
    fit = jax.jit(lambda: js.fit(lambda p: p / unit * 1e-6 - y, space, interval=0.9))()
    ends = np.array([fit.x_low[0], fit.x_high[0]], float) / unit * 1e-6
    np.testing.assert_allclose(ends, stats.t.interval(0.9, 29, y.mean(), stats.sem(y)), 1e-3)
