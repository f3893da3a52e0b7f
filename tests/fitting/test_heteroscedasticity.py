"""Noise that changes with x: the test for it, the "smooth" curve, and the bands that follow."""

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fitted import SHORT, fit
from handmade import as_function, dense_curve, from_the_prior
from scipy import stats

import pymc_shape as ps
from pymc_shape.fitting.heteroscedasticity import noise_changes
from pymc_shape.model.record import record_of

pytestmark = pytest.mark.usefixtures("uncompiled")
X = np.linspace(0, 1, 200)


def flagged(x, mean, sd, repeats, weights=1.0):
    rng, weights, codes = np.random.default_rng(0), weights + 0 * x, np.zeros(x.size, int)
    return sum(noise_changes(x, rng.normal(mean, sd), weights, codes, 1e-9) for _ in range(repeats))


@pytest.mark.parametrize("sd", [10**X, 10**-X, 1 + 36 * X * (1 - X)], ids=["up", "down", "arch"])
def test_tenfold_noise_is_found(sd):
    assert flagged(X, 30 * X**2, sd, 30) >= 28


@pytest.mark.parametrize(
    "case",
    [
        (X, 30 * X**2, 1),
        (X, 50.0 * (X > 0.8), 1),
        (X[::5], 100.0 * (X[::5] > 0), 1),
        (np.repeat(np.arange(8.0), 3), np.repeat(np.arange(8.0), 3) ** 2, 1),
        (X, X, 10**X, 100**-X),
    ],
    ids=["curve", "step", "first step", "doses", "weights"],
)
def test_constant_noise_is_seldom_taken_to_change(case):
    assert flagged(*case[:3], 100, *case[3:]) <= stats.binom(100, 0.02).ppf(0.999)


def test_the_slope_of_a_smooth_curve_is_the_gaussian_process():
    knots, values = np.array([0, 0.1, 0.5, 0.7, 1]), np.array([1, -2, 0.5, -1, 3])
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", X, "smooth", amplitude=2, ls=0.4, knots=knots, level=3)
    outputs = [*model.replace_rvs_by_values([f]), model.logp()]
    curve, logp = as_function(model.value_vars, outputs)(values)
    expected = dense_curve("smooth", values, X, knots)
    np.testing.assert_allclose(curve, 3 + expected - expected.mean())
    prior = stats.multivariate_normal(cov=4 * dense.correlation(5, 0.75, 0.4))
    assert logp == pytest.approx(prior.logpdf(values))


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 1)}, {"plateaus": True}, {"sharpness": 5}], ids=str
)
def test_a_smooth_curve_refuses_what_only_a_constraint_has(options):
    with pm.Model(), pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        ps.ConstrainedGP("f", X, "smooth", amplitude=1, **options)


def test_new_rows_get_the_noise_of_their_x():
    y = X + np.resize([0.1, -0.1], X.size)
    idata = from_the_prior(ps.build_model(X, y, "increasing", heteroscedastic=True))
    at = np.linspace(0, 2, 200)
    errors = ps.predict(idata, "f", at, noise=True, random_seed=0) - ps.predict(idata, "f", at)
    sds = idata["posterior"]["sigma"] * np.exp(ps.predict(idata, "noise", np.minimum(at, 1)))
    assert stats.kstest((errors.values / sds.values).ravel(), "norm").pvalue > 1e-4
    assert "noise" not in ps.build_model(X, y, "increasing").named_vars


@pytest.mark.parametrize(
    ("values", "groups", "ends"),
    [
        ([0, 1, 2, 3, 4], 3, [1, 3]),
        ([0, 0, 1, 2, 4, 4], 3, [0, 4]),
        ([0, 1, 2, 3, 4], 1, [0, 4]),
        ([0, 1, 4], 3, [0, 4]),
        ([0, 4], 3, [0, 4]),
        (pd.date_range("2020", periods=5, tz="Asia/Tokyo"), 3, [0, 2]),
        (pd.Categorical(list("abcde"), ordered=True), 3, [1, 3]),
    ],
    ids=["groups", "replicates", "one curve", "three rows", "two rows", "dates", "levels"],
)
def test_rows_that_a_group_could_meet_exactly_share_their_neighbours_noise(values, groups, ends):
    x = pd.concat([pd.Series(values)] * groups, ignore_index=True)
    y, by = np.random.default_rng(0).random(x.size), np.repeat(range(groups), len(values))
    model = ps.build_model(x, y, "increasing", by=by if groups > 1 else None, heteroscedastic=True)
    assert record_of(model, "noise").curve.knots[[0, -1]].tolist() == ends


@pytest.mark.parametrize(
    ("options", "message"),
    [({"family": "poisson"}, "sets its own noise"), ({"sigma": 1}, "`sigma` is known")],
)
def test_a_noise_curve_needs_a_noise_to_learn(options, message):
    with pytest.raises(ValueError, match=message):
        ps.build_model([0, 1, 2], [0, 1, 2], "increasing", heteroscedastic=True, **options)


@pytest.mark.slow
def test_the_band_for_new_rows_holds_at_every_x():
    """One data set has 40 rows in a fifth, which leaves its coverage uncertain by about 0.03."""

    def coverage(seed, **options):
        rng = np.random.default_rng(seed)
        x, fresh = rng.random(200), np.linspace(0, 1, 2000)
        y, new = ((5 + 95 * at**2) * rng.normal(1, 0.1, at.size) for at in (x, fresh))
        idata = fit(x, y, "increasing", **SHORT, **options)
        draws = ps.predict(idata, "f", fresh, noise=True, random_seed=1)
        low, high = draws.quantile([0.025, 0.975], ("chain", "draw")).values
        return ((low <= new) & (new <= high)).reshape(5, -1).mean(axis=1)

    found = np.mean([coverage(seed) for seed in range(6)], axis=0)
    assert found.min() >= 0.9 and found.max() <= 0.99
    assert coverage(0, heteroscedastic=False).min() < 0.85
