"""Models in which a curve is multiplied or shifted by other variables, and funnels."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from benchmarks import nonlinear_problems
from scipy.special import expit

import pymc_shape as ps

pytestmark = pytest.mark.slow


def sample(model, draws=1000):
    options = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, model=model, chains=4, cores=1, random_seed=0, **options)


@pytest.mark.parametrize("name", ["growth spurts", "wear", "photosynthesis"])
def test_chains_agree_and_do_not_diverge(name):
    idata = sample(nonlinear_problems.build(name), 600)
    ess, rhat = (statistic(idata["posterior"]) for statistic in (az.ess, az.rhat))
    assert min(v.min() for v in ess.data_vars.values()) > 400
    assert max(v.max() for v in rhat.data_vars.values()) < 1.02
    assert not np.any(idata["sample_stats"].get("diverging", False))


def test_a_level_follows_a_curve_whose_x_is_shifted_by_groups():
    """It does so by the shear, though the shifts gain nothing by it. Without, this gives 0.001."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(10), 14)
    x = np.tile(np.linspace(-2, 2, 14), 10)
    y = 10 * expit(3 * (x - rng.normal(0, 0.5, 10)[group])) + rng.normal(0, 0.5, 140)
    with pm.Model() as model:
        moved = x - pm.ZeroSumNormal("shift", 0.7, shape=10)[group]
        options = {"level": pm.Normal("level", 5, 5), "domain": (-4, 4), "n_knots": 25}
        f = nonlinear_problems.curve(moved, "increasing", 30, **options)
        pm.Normal("y", f, pm.HalfNormal("sigma", 2), observed=y)
    idata = sample(model)
    assert (
        az.ess(idata["posterior"]["level"].values) / idata["sample_stats"]["n_steps"].sum() > 0.01
    )


def test_two_factors_share_their_product_as_their_priors_say():
    """The data fix only fg, and the priors treat f and g alike. So log(f / g) is symmetric."""
    x = np.linspace(0, 1, 6)
    a, b = (grid.ravel() for grid in np.meshgrid(x, x))
    noise = np.random.default_rng(0).normal(0, 1, (6, 6))
    y = 100 * expit(3 - 5 * a) * expit(3 - 5 * b) + (noise + noise.T).ravel()
    with pm.Model() as model:
        f, g = (
            nonlinear_problems.curve(
                at, "decreasing", 20, name, n_knots=8, level=pm.Normal(f"{name}_level", 5, 5)
            )
            for name, at in (("f", a), ("g", b))
        )
        pm.Normal("y", f * g, pm.HalfNormal("sigma", 5), observed=y)
    posterior = sample(model)["posterior"]
    ratios = np.log(posterior["f_level"] / posterior["g_level"]).values
    assert az.ess(ratios) > 1000 and ratios.std() > 0.4
    assert abs(ratios.mean()) < 4 * ratios.std() / np.sqrt(az.ess(ratios))


def test_centred_effects_reach_the_neck_of_their_funnel():
    """No data see them, so their scale keeps its prior."""
    x = np.linspace(0, 1, 30)
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", x, "increasing", amplitude=pm.HalfNormal("a", 5), n_knots=10)
        pm.Normal("own", 0, pm.LogNormal("scale", 0, 1.5), shape=10)
        pm.Normal("y", f, 0.5, observed=2 * x**2 - 0.7)
    idata = sample(model)
    in_neck = (np.log(idata["posterior"]["scale"].values) < -1.5).astype(float)
    ess = az.ess(in_neck, method="mean")
    assert ess > 400 and abs(in_neck.mean() - 0.1587) < 4 * np.sqrt(0.1587 * 0.8413 / ess)
    assert not idata["sample_stats"]["diverging"].any()
