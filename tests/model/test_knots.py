"""Where the knots go, the arguments that place them, and what uneven ones must still serve."""

import warnings

import cloudpickle
import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from handmade import SHAPES, as_function, curve_of, dense_curve, hats, random_trace
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from problems import regression, sample, values
from scipy import stats
from scipy.special import expit

import pymc_shape as ps

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

rng = np.random.default_rng(0)
DOSES = np.repeat([0, 0.3, 1, 3, 10, 30, 100], 3)
KNOTS = np.array([0, 0.3, 1, 3, 10, 30, 100])
CROWDED = {
    "doses": DOSES,
    "decades": np.r_[0, 10.0 ** np.arange(-4, 4)],
    "scores": expit(6 * rng.normal(2.0 * (rng.random(2000) < 0.4) - 1)),
    "long tail": rng.lognormal(0, 1.8, 150),
    "pile at the top": -rng.lognormal(0, 1.8, 150),
    "outlier": np.r_[np.linspace(0, 1, 40), 500],
    "two clusters": np.r_[rng.random(50), 100 + rng.random(50)],
    "few values, many rows": np.r_[np.repeat([0, 0.01, 0.1], 6), np.linspace(5, 100, 20)],
    "three values": np.repeat([0, 1, 1000], 6),
}
ORDINARY = {
    "grid": np.linspace(0, 1, 500),
    "two values": [0, 1],
    "many zeros": [0] * 99 + [1, 2, 3],
    "rounding": [0, 0.1, 0.2, 0.3, 0.1 + 0.2, 0.4] * 3,
    "uniform": rng.random(200),
    "visits": np.repeat(np.arange(10), 10) + rng.normal(0, 0.005, 100),
    "categories": pd.Categorical.from_codes([0, 1, 2, 9], list("abcdefghij"), ordered=True),
}


def placed(x, constraint="increasing", **options):
    with pm.Model() as model:
        ps.ConstrainedGP("f", x, constraint, amplitude=1, **options)
    return curve_of(model)


@pytest.mark.parametrize("x", CROWDED.values(), ids=CROWDED)
def test_crowded_x_warns_on_even_knots_and_the_fix_works(x):
    with pytest.warns(UserWarning, match='distinct values of `x`.*knots="auto"') as caught:
        assert placed(x, knots="even").uneven_knots is None
    assert caught[0].filename == __file__
    knots, distinct = placed(x).knots, np.unique(x)
    assert (knots.size, knots[0], knots[-1]) == (50, distinct[0], distinct[-1])
    assert np.histogram(distinct, knots)[0].max() <= max(1, 0.15 * distinct.size)
    assert np.diff(knots).max() < 3 * np.ptp(x) / 49  # No gap is left without knots.


@pytest.mark.parametrize("n_knots", [3, 50])
@pytest.mark.parametrize("x", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_x_keeps_even_knots_without_a_warning(x, n_knots):
    assert placed(x, n_knots=n_knots) == placed(x, n_knots=n_knots, knots="even")


def test_few_values_each_get_a_knot_and_one_between():
    knots = placed(DOSES, knots="auto").knots
    nearest = abs(knots - KNOTS[:, None]).argmin(axis=1)
    np.testing.assert_allclose(knots[nearest], KNOTS, rtol=1e-9)
    assert np.diff(nearest).min() >= 2


def test_knots_ignore_the_order_of_rows_and_pm_data():
    expected = placed(CROWDED["long tail"], knots="auto").knots
    with pm.Model() as model:
        x = pm.Data("x", CROWDED["long tail"][::-1])
        ps.ConstrainedGP("f", x, "increasing", amplitude=1, knots="auto")
    np.testing.assert_array_equal(curve_of(model).knots, expected)


def test_knots_cover_a_given_domain():
    knots = placed(DOSES, knots="auto", domain=(-50, 20)).knots
    assert (knots[0], knots[-1]) == (-50, 20)
    assert np.histogram(np.unique(DOSES), knots)[0].max() == 1


magnitudes = st.floats(-1e300, 1e300) | st.floats(-2, 2) | st.integers(-5, 5).map(float)


@given(st.lists(magnitudes, min_size=2, max_size=40, unique=True), st.integers(3, 300))
@example([0, 5e-324, 1e-300, 1e-200, 1e-100, 1e-50, 1], 50)
@example([0, *(1 - 2.0 ** -np.arange(40, 54)), 1], 50)
@example([1e9, 1e9 + 1e-6, 1e9 + 2e-6, 1e9 + 1], 300)
def test_any_x_gets_increasing_knots_and_a_finite_curve(x, n_knots):
    for constraint in ("increasing", "convex"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*distinct values of `x`")
            model, idata = random_trace(x, constraint, knots="auto", n_knots=n_knots, size=(1, 1))
        knots = curve_of(model).uneven_knots
        assert knots is None or (np.diff(knots) > 0).all()
        assert np.isfinite(ps.predict(idata, "f", x)).all()


BAD_KNOTS = [
    ({"knots": [0, 50, 10, 100]}, "`knots` decreases: 50.0 is followed by 10.0 in row 2.*Sort"),
    ({"knots": [0, 1, 1, 100]}, "`knots` repeats a value: 1.0 is followed by 1.0"),
    ({"knots": [0, 1e-99, 100]}, "`knots` has a vanishing gap"),
    ({"knots": [0, np.nan, 100]}, "`knots`.*row 1"),
    ({"knots": [0, 1, np.inf]}, "`knots`.*row 2"),
    ({"knots": [-1e308, 0, 1e308]}, "`knots`.*overflows"),
    ({"knots": [0, 100]}, "`knots` has 2 values. Pass from 3"),
    ({"knots": []}, "`knots`"),
    ({"knots": np.ones((3, 2))}, "`knots`.*one-dimensional"),
    ({"knots": "quantile"}, "`knots` is 'quantile'. Pass 'auto', 'even' or"),
    ({"knots": None}, "`knots` is None"),
    ({"knots": 20}, "pass n_knots=20"),
    ({"knots": pt.vector("places")}, "`knots` is the tensor places"),
    ({"knots": pd.date_range("2024-01-01", periods=3)}, "`knots`"),
    ({"knots": KNOTS, "n_knots": 50}, "`n_knots` is 50, but `knots` has 7 values"),
    (
        {"knots": KNOTS, "domain": (0, 90)},
        r"`domain` is \(0, 90\), but `knots` run from 0.0 to 100",
    ),
]


@pytest.mark.parametrize(("options", "message"), BAD_KNOTS, ids=[m for _, m in BAD_KNOTS])
def test_bad_knots_are_refused(options, message):
    with pm.Model() as model, pytest.raises((ValueError, TypeError), match=message):
        ps.ConstrainedGP("f", DOSES, "peak", amplitude=1, **options)
    assert not model.named_vars


def test_x_beyond_an_array_warns_unless_the_domain_says_so():
    with pytest.warns(UserWarning, match="leaves out 3 of the 21 values.*both of its ends"):
        placed(DOSES, knots=KNOTS[1:])
    assert placed(DOSES, knots=KNOTS[1:], domain=(0.3, 100)).low == 0.3
    assert placed(DOSES[3:], knots=np.exp(np.log(KNOTS[1:]) - 1e-15)).high < 100  # Rounding.


def test_an_array_sets_the_number_of_knots_and_the_domain():
    curve = placed([1, 2, 4], knots=KNOTS.tolist())
    assert (curve.shape.n_knots, curve.low, curve.high) == (7, 0, 100)
    assert curve == placed([1, 2, 4], knots=pd.Series(KNOTS), n_knots=7, domain=(0, 100))


@pytest.mark.parametrize(("constraint", "bounds"), SHAPES, ids=str)
def test_an_even_array_is_the_same_as_even_knots(constraint, bounds):
    grid, points = np.linspace(2, 9, 7), np.linspace(0, 11, 30)
    even, given = (
        ps.predict(random_trace(grid, constraint, bounds=bounds, knots=knots)[1], "f", points)
        for knots in ("even", grid)
    )
    np.testing.assert_allclose(given, even, atol=1e-12)


START = pd.Timestamp("2024-02-01", tz="Europe/Oslo")


@pytest.mark.parametrize("start", [START, pd.Timedelta(0)], ids=["dates", "durations"])
@pytest.mark.parametrize(
    "options",
    [{"knots": np.r_[-2, KNOTS[1:]]}, {"knots": "auto"}, {"knots": "auto", "domain": [-5.0, 120]}],
)
def test_dates_and_durations_are_days(start, options):
    def timed(days):
        return days if isinstance(days, str) else start + pd.to_timedelta(days, unit="D")

    numbers = random_trace(DOSES, "increasing", n_knots=None, **options)[1]
    in_time = {key: timed(value) for key, value in options.items()}
    times = random_trace(timed(DOSES), "increasing", n_knots=None, **in_time)[1]
    for derivative in (0, 1):
        np.testing.assert_allclose(
            ps.predict(times, "f", timed(KNOTS), derivative),
            ps.predict(numbers, "f", KNOTS, derivative),
            atol=1e-7,
        )
    found, days = (ps.invert(idata, "f", fraction=0.3).values.ravel() for idata in (times, numbers))
    assert abs(found - np.array(timed(days), dtype=found.dtype)).max() < np.timedelta64(1, "s")


@pytest.mark.parametrize("constraint", ["increasing", ("decreasing", "convex")])
def test_invert_and_predict_agree_with_the_model_over_many_decades(constraint):
    knots = np.r_[0, np.logspace(-12, 3, 16)]
    model, idata = random_trace(knots, constraint, knots=knots, level=0, anchor=0)
    x = np.logspace(-12.5, 2.9, 60)
    f = ps.predict(idata, "f", x).values[0, 0]
    in_model = as_function([model["f_coef"]], ps.evaluate(model["f"], x))
    np.testing.assert_allclose(f, in_model(values(idata, "f_coef")[0, 0]), rtol=1e-12)
    found = ps.invert(idata.isel(chain=[0], draw=[0]), "f", f)
    np.testing.assert_allclose(found.values.ravel(), x, rtol=1e-9)


@pytest.mark.parametrize("constraint", [c for c, bounds in SHAPES if bounds is None], ids=str)
@pytest.mark.parametrize("side", [1, -1])
def test_amplitude_means_about_the_same_on_any_knots(constraint, side):
    def typical_range(knots):
        x, ones = np.sort(side * np.r_[0, np.logspace(-6, 2, 49)]), np.ones(50)
        has_slope = constraint in ("convex", "concave") or isinstance(constraint, tuple)
        options = {"coefficients": np.append(ones, [0] * has_slope), "size": (1, 200)}
        knots = x if knots is None else np.linspace(x[0], x[-1], 50)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            idata = random_trace(x, constraint, knots=knots, **options)[1]
        return np.ptp(ps.predict(idata, "f").values, axis=-1).mean()

    assert 0.5 < typical_range(None) / typical_range("even") < 2


def test_a_plot_of_doses_is_smooth_on_a_log_axis():
    dose = np.r_[0, 10.0 ** np.arange(-3, 3)]
    idata = random_trace(dose, "increasing", knots="auto", n_knots=50, coefficients=1.0)[1]
    ax = ps.plot_curve(idata, "f", ax=Figure().subplots())
    ax.set_xscale("symlog", linthresh=1e-3)
    ax.autoscale_view()
    shown = (ax.transData + ax.transAxes.inverted()).transform(ax.lines[0].get_xydata())
    steps = np.diff(shown, axis=0)
    assert np.hypot(*steps.T).max() < 0.02
    corners = abs(np.diff(np.arctan2(steps[:, 1], steps[:, 0]))) > np.radians(10)
    np.testing.assert_allclose(
        ax.lines[0].get_xdata()[1:-1][corners], 1e-3, rtol=0.1
    )  # The axis's.


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
class TestSampling:
    def test_turn_is_uniform_in_the_knots_index(self):
        with pm.Model() as model:
            ps.ConstrainedGP("f", DOSES, "peak", amplitude=1, knots=KNOTS, plateaus=False)
            prior = pm.sample_prior_predictive(1000, random_seed=0)["prior"]["f_turn"].values
        model = cloudpickle.loads(cloudpickle.dumps(model))
        sampled = values(sample(model, initvals={"f_turn": 0.1}), "f_turn")
        index = np.linspace(0, 1, 7)
        assert stats.kstest(np.interp(prior[0], KNOTS, index), "uniform").pvalue > 0.001
        for knot, share in zip(KNOTS[1:-1], index[1:-1], strict=True):
            assert dense.error_in_mcse(1.0 * (sampled < knot), share) < dense.LIMIT
        assert dense.error_in_mcse(sampled, 50) > dense.LIMIT  # It is not uniform in x.
        density = np.exp(pm.logp(model["f_turn"], np.array([-1, 0.1, 50, 101])).eval())
        np.testing.assert_allclose(density, [0, 1 / 6 / 0.3, 1 / 6 / 70, 0])

    def test_posterior_matches_importance_sampling_of_the_dense_model(self):
        rng = np.random.default_rng(0)
        y = 2 * DOSES / (DOSES + 1) + rng.normal(0, 1, DOSES.size)
        model = regression(DOSES, y, knots=KNOTS, ls=0.4, scales=(3, 1, 1, 1))
        idata = sample(model)

        def reference(knots, count=400_000):
            basis = [dense_curve("increasing", e, DOSES / 100, knots / 100) for e in np.eye(7)]
            basis -= np.mean(basis, axis=1, keepdims=True)
            xi = dense.truncated_draws(dense.correlation(7, 0.75, 0.4), count, rng)
            f = abs(rng.normal(0, 3, (count, 1))) * xi @ basis + rng.normal(1, 1, (count, 1))
            log_weights = stats.norm.logpdf(y, f, abs(rng.normal(size=(count, 1)))).sum(axis=1)
            kept = rng.random(count) < np.exp(log_weights - log_weights.max())
            return f[None, kept]

        assert dense.disagreement(values(idata, "f"), reference(KNOTS)) < dense.LIMIT
        even = reference(np.linspace(0, 100, 7))
        assert dense.disagreement(values(idata, "f"), even) > dense.LIMIT

    def test_random_x_has_its_exact_posterior(self):
        """With the curve pinned by precise data, x's posterior is one integral."""
        heights = np.array([0, 0.5, 1, 1.2, 2, 2.2, 3])
        with pm.Model() as model:
            x = pm.LogNormal("x", 0, 1.5, shape=1)
            options = {"amplitude": 3, "knots": KNOTS, "bounds": (-5, 5), "plateaus": False}
            f = ps.ConstrainedGP("f", x, "bounded", **options)
            pm.Normal("known", ps.evaluate(f, KNOTS), 1e-3, observed=heights)
            pm.Normal("y", f, 0.4, observed=[1.5])
        log_x = np.log(values(sample(model, compile_kwargs={"mode": "NUMBA"}), "x")[..., 0])
        grid = np.linspace(-9, 9, 4001)
        prior = stats.norm.pdf(grid, 0, 1.5)
        weights = prior * stats.norm.pdf(1.5, hats(KNOTS, np.exp(grid)) @ heights, 0.4)
        assert dense.error_in_mcse(log_x, np.average(grid, weights=weights)) < dense.LIMIT
        assert dense.error_in_mcse(log_x, 0) > dense.LIMIT


def test_auto_is_even_where_x_is_random():
    with pm.Model() as model:
        x = pm.LogNormal("x", shape=5)
        ps.ConstrainedGP("f", x, "increasing", amplitude=1, knots="auto", domain=(0, 9))
    assert curve_of(model).uneven_knots is None
