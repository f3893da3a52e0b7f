"""Integrals, measured signals and the test of an effect, on traces that need no sampler."""

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from handmade import from_the_prior, make_trace, random_trace
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X = np.linspace(2, 6, 20)
POINTS = np.array([-9.0, 1.5, 2, 2.3, 4.1, 6, 7, 30])
CURVES = {
    "peak": {"constraint": "peak"},
    "uneven": {"constraint": "convex", "knots": [2, 2.1, 2.5, 4, 6]},
    "flat beyond": {"constraint": "increasing", "extrapolate": "flat"},
    "clipped": {"constraint": "decreasing", "bounds": (0, 1), "plateaus": True, "n_knots": 30},
    "bounded": {"constraint": "bounded", "bounds": (0, None), "plateaus": True},
    "groups": {"constraint": ("increasing", "sigmoid"), "by": np.arange(20) % 2},
}


def by_trapezoids(idata, **options):
    grid = np.union1d(np.linspace(-9, 30, 20_001), POINTS)
    totals = cumulative_trapezoid(ps.predict(idata, "f", grid, **options), grid, initial=0)
    return totals[..., np.isin(grid, POINTS)] - totals[..., grid == 2]


@pytest.mark.parametrize("case", CURVES)
def test_the_integral_is_that_of_the_curve(case):
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", X, amplitude=2, **{"n_knots": 5} | CURVES[case])
        own = {"by": np.array([[0], [1]])} if case == "groups" else {}
        pm.Deterministic("area", ps.evaluate(f, POINTS, derivative=-1, **own))
    idata = from_the_prior(model)
    found = ps.predict(idata, "f", POINTS, derivative=-1)
    np.testing.assert_allclose(found, by_trapezoids(idata), rtol=1e-5, atol=2e-5)
    np.testing.assert_allclose(found, idata["posterior"]["area"], atol=1e-9)


def test_the_integral_of_a_response_undoes_the_link_first():
    idata = random_trace(X, "decreasing", link="logit")[1]
    found = ps.predict(idata, "f", POINTS, derivative=-1, response=True)
    np.testing.assert_allclose(found, by_trapezoids(idata, response=True), rtol=1e-4)


@pytest.fixture(scope="module")
def line():
    """Each of 4,000 draws is 2(x - 4)."""
    return random_trace(X, "increasing", level=0, size=(4, 1000), coefficients=np.full(7, 8.0))[1]


def test_a_measured_signal_has_its_own_error(line):
    found = ps.invert(line, "f", [-1, 1], sigma=[0.2, 0.4], random_seed=0)
    standard = ((found - [3.5, 4.5]) / [0.1, 0.2]).values.ravel()
    assert (
        stats.kstest(standard, "norm").pvalue > 0.001 > stats.kstest(1.2 * standard, "norm").pvalue
    )
    assert found.equals(ps.invert(line, "f", [-1, 1], sigma=[0.2, 0.4], random_seed=0))


def test_each_draw_may_have_its_own_target_and_error(line):
    y = xr.DataArray(
        np.random.default_rng(0).uniform(-3, 3, (3, 1000, 4)), dims=("well", "draw", "chain")
    )
    found = ps.invert(line, "f", y.assign_coords(well=list("pqr")))
    assert found.dims == ("chain", "draw", "well") and list(found["well"]) == list("pqr")
    np.testing.assert_allclose(found, 4 + y.T / 2)
    sigma = xr.DataArray([0, 0, 0, 0.5], dims="chain")
    spreads = ps.invert(line, "f", 0, sigma=sigma, random_seed=0).std("draw")
    np.testing.assert_allclose(spreads, [0, 0, 0, 0.25], atol=0.02)


def test_a_signal_whose_error_leaves_the_range_of_the_response_gives_nan():
    idata = random_trace(X, "increasing", link="log", level=-3, coefficients=np.full(7, 30.0))[1]
    with pytest.warns(UserWarning, match="do not pass"):
        found = ps.invert(idata, "f", 0.01, sigma=1, random_seed=0)
    assert 0 < found.isnull().sum() < found.size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": 0, "sigma": -1}, "`sigma` holds -1"),
        ({"y": [0, 1], "sigma": [1, 2, 3]}, "`sigma` has 3 values"),
        ({"fraction": 0.5, "sigma": 1}, "measured `y`"),
        ({"y": xr.DataArray(np.zeros(7), dims="draw")}, "one value for each draw"),
        ({"y": 0, "at": 1}, "for a surface"),
    ],
)
def test_signals_that_make_no_sense_are_refused(line, options, message):
    with pytest.raises(ValueError, match=message):
        ps.invert(line, "f", **options)


def prior_trace(constraint, learns, count=4000):
    """Independent dense draws of the prior, as a posterior."""
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        ls = pm.Uniform("ls", 0.1, 1) if learns else 0.5
        ps.ConstrainedGP("f", X, constraint, amplitude=1, n_knots=12, ls=ls)
    lengths = rng.uniform(0.1, 1, count) if learns else np.full(count, 0.5)
    draws = rng.standard_normal((count, model["f_coef"].owner.op.shape.size))
    for row, length in zip(draws, lengths, strict=True):
        row[:12] = np.linalg.cholesky(dense.correlation(12, 0.75, length)) @ row[:12]
    return make_trace(model, {"f_coef": draws[None], "f_turn": np.full((1, count), 3.0)})


@pytest.mark.parametrize(
    ("constraint", "learns"),
    [
        ("increasing", True),
        ("peak", False),
        (("decreasing", "convex"), True),
        (("increasing", "sigmoid"), False),
    ],
)
def test_without_data_the_bayes_factor_is_one(constraint, learns):
    idata = prior_trace(constraint, learns)
    found = ps.effect_test(idata, "f")
    flat = (np.ptp(ps.predict(idata, "f").values, axis=-1) == 0).mean()
    # A sigmoid with no slope is also flat if only an end knot bends it, which is rare.
    assert 0 <= flat - found["posterior_flat"] <= 0.02 * ("sigmoid" in constraint)
    assert abs(found["bayes_factor"] - 1) < dense.LIMIT * found["mcse"] < 0.6
    assert 0.6 < found["at_least"] < found["bayes_factor"]


def test_the_error_allows_for_draws_that_repeat_and_no_flat_draw_gives_a_bound():
    idata = prior_trace("increasing", False, 1000)
    once, repeated = (
        ps.effect_test(idata.isel(draw=np.arange(1000).repeat(k)), "f") for k in (1, 9)
    )
    assert repeated["mcse"].item() == pytest.approx(once["mcse"].item(), rel=0.2)
    rising = np.flatnonzero(idata["posterior"]["f_coef"].values[0].max(axis=1) > 0)
    found = ps.effect_test(idata.isel(draw=rising), "f")
    assert found["bayes_factor"] == np.inf and 20 < found["at_least"] < 100


@pytest.mark.parametrize("pooled", [False, True])
def test_independent_groups_have_an_answer_each_and_pooled_ones_share_one(pooled):
    with pm.Model() as model:
        options = {"by": pd.Categorical(list("pq") * 10), "group_amplitude": 1 if pooled else None}
        ps.ConstrainedGP("f", X, "increasing", amplitude=1, n_knots=5, ls=3, **options)
    found = ps.effect_test(idata := from_the_prior(model), "f")["posterior_flat"]
    flat = (ps.predict(idata, "f", [2, 6]).diff("x") == 0).mean(("chain", "draw", "x"))
    assert found.dims == (() if pooled else ("f_group",)) and (found == flat).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraint": "increasing", "plateaus": False}, "increasing without plateaus"),
        ({"constraint": "convex"}, "is convex, so it is never exactly flat"),
        ({"constraint": "smooth"}, "is smooth, so"),
        ({"constraint": ("increasing", "convex"), "by": np.arange(20) % 2}, "has groups"),
    ],
)
def test_a_curve_that_is_never_flat_is_refused(options, message):
    with pm.Model() as model:
        ps.ConstrainedGP("f", X, amplitude=1, n_knots=5, **options)
    with pytest.raises(ValueError, match=message):
        ps.effect_test(from_the_prior(model), "f")
