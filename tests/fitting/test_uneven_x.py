"""`fit` with its defaults on x that is spread unevenly."""

import warnings

import numpy as np
import pymc as pm
import pytest
from benchmarks.uneven_settings import AWKWARD, DOSES, simulate_awkward
from fitted import assert_converged, fit, gap_in_sd
from scipy.special import expit

import pymc_shape as ps
from pymc_shape.fitting.priors import as_constant

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning:test_uneven_x", "error::UserWarning:fitted"
)


def error_and_coverage(draws, truth):
    draws = np.reshape(draws.values, (-1, truth.size))
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    error = np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2))
    return error, np.mean((low <= truth) & (truth <= high))


@pytest.mark.slow
@pytest.mark.parametrize("control", [False, True], ids=["default", "even knots, light tail"])
def test_doses(control):
    y = 100 / (1 + DOSES / 0.6) + np.random.default_rng(0).normal(0, 3, DOSES.size)
    if control:
        light_tail = pm.HalfNormal.dist(as_constant(10 * y.std()))
        with pytest.warns(UserWarning, match='knots="auto"'):
            idata = fit(DOSES, y, "decreasing", knots="even", amplitude=light_tail, chains=1)
        # It takes the drop for noise, so a few draws may be flat. pytest restores the filters.
        warnings.filterwarnings("ignore", ".*show no change over the domain")
    else:
        idata = fit(DOSES, y, "decreasing")
        assert_converged(idata)
    untreated, ed50 = ps.predict(idata, "f", 0).mean(), ps.invert(idata, "f", fraction=0.5).median()
    assert (abs(untreated - 100) < 5 and 0.4 < ed50 < 0.8) != control


@pytest.mark.slow
def test_classifier_scores():
    rng = np.random.default_rng(0)
    label = rng.random(2000) < 0.4
    z = rng.normal(2.0 * label - 1)
    score, truth = expit(6 * z), expit(2 * z + np.log(0.4 / 0.6))
    idata = fit(score, label, "increasing", family="bernoulli", chains=1, tune=300, draws=300)
    chance, lowest = ps.predict(idata, "f", score, response=True), score < 1e-4
    assert chance.values[..., lowest].mean() < 2.5 * truth[lowest].mean()
    assert error_and_coverage(chance, truth)[1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_the_priors_do_not_fight_the_data(name):
    """A prior that fights the data shows in a curve that misses them, and so in a large σ."""
    (x, f, y), noise = simulate_awkward(name), AWKWARD[name][2]
    posterior = fit(x, y, "increasing", chains=1, tune=400, draws=300)["posterior"]
    assert error_and_coverage(posterior["f"], f)[0] < noise
    assert gap_in_sd(np.log(posterior["sigma"]), np.log(noise)) < 4
