"""Surfaces and sigmoids under our steps, against importance sampling from their priors."""

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fitted import BRIEF, fit, gap_in_sd
from problems import sample
from scipy import stats

import pymc_shape as ps

pytestmark = [pytest.mark.usefixtures("uncompiled"), pytest.mark.slow]
X, Z = np.random.default_rng(0).random((2, 8))
Y = np.random.default_rng(1).normal(2 * X * Z, 0.5)


def surface():
    ls = pm.LogNormal("ls", -0.5, 0.5), 0.7
    priors = {"amplitude": pm.LogNormal("amplitude", 0, 0.5), "ls": ls, "n_knots": (4, 5)}
    return ps.ConstrainedSurface("f", X, Z, "increasing", level=pm.Normal("level"), **priors)


def sigmoid():
    priors = {"amplitude": pm.LogNormal("amplitude", 1.5, 0.5), "level": pm.Normal("level")}
    return ps.ConstrainedGP("f", X, ("increasing", "sigmoid"), n_knots=8, **priors)


@pytest.mark.parametrize("mean", [surface, sigmoid])
def test_the_posterior_is_the_prior_times_the_likelihood(mean):
    with pm.Model() as model:
        pm.Normal("y", mean(), 0.8, observed=Y)
    names, rng = ["f", "amplitude"], np.random.default_rng(0)
    prior = dict(zip(names, pm.draw([model[n] for n in names], 12_000, random_seed=0), strict=True))
    found = sample(model)["posterior"]

    def gap(sd):
        heights = stats.norm.logpdf(Y, prior["f"], sd).sum(axis=1)
        kept = heights - heights.max() > -rng.standard_exponential(heights.size)
        return max(dense.disagreement(found[n], prior[n][kept][None]) for n in names)

    assert gap(0.8) < dense.LIMIT < gap(1.6)


def test_fit_finds_a_surface_and_names_the_input_that_contradicts_it():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((200, 2)), columns=["a", "b"])
    truth = (3 * table.a * table.b).to_numpy()
    idata = fit(table, rng.normal(truth, 0.3), {("a", "b"): "increasing"})
    dense.assert_converged(idata, ["f", "a:b_amplitude", "a:b_ls_x"])
    assert gap_in_sd(idata["posterior"]["f"], truth) < 4
    with pytest.warns(
        UserWarning, match="contradict.*'a:b'.*from b = .*where a is high, they fall"
    ):
        fit(
            table,
            rng.normal(3 * table.a * (1 - table.b), 0.2),
            {("a", "b"): "increasing"},
            heteroscedastic=False,
            **BRIEF,
        )


@pytest.mark.integration
def test_a_surface_goes_beside_a_curve_and_effects_under_a_link():
    rng = np.random.default_rng(0)
    (x, z, w), group = rng.random((3, 400)), rng.integers(5, size=400)
    truth = 4 * x * (1 - z) + 2 * w**2 - 2 + rng.normal(0, 0.3, 5)[group]
    with pm.Model() as model:
        f = ps.ConstrainedSurface(
            "f", x, z, ("increasing", "decreasing"), amplitude=pm.HalfNormal("amplitude", 5)
        )
        g = ps.ConstrainedGP("g", w, "increasing", amplitude=3, n_knots=12)
        logit = pm.Deterministic("logit", f + g + pm.Normal("effects", -0.5, 1, shape=5)[group])
        pm.Binomial("y", 5, logit_p=logit, observed=rng.binomial(5, stats.logistic.cdf(truth)))
    idata = sample(model)
    dense.assert_converged(idata, ["logit", "amplitude"])
    assert (
        not idata["sample_stats"]["diverging"].any()
        and gap_in_sd(idata["posterior"]["logit"], truth) < 4.5
    )
