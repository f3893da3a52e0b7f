"""A curve among many other variables has the posterior that nutpie finds for `for_nuts`."""

import dense
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from problems import logarithm, sample, values

import pymc_shape as ps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]
ROWS = 240
X = np.random.default_rng(0).random(ROWS)
ORDERED = {"transform": pm.distributions.transforms.ordered}


def curve(x=X, **options):
    options = {"amplitude": pm.LogNormal("amplitude", 1, 0.5), "store": False} | options
    f = ps.ConstrainedGP("f", x, "increasing", n_knots=8, domain=(0, 1), anchor=0.5, **options)
    pm.Deterministic("curve", ps.evaluate(f, [0.1, 0.3, 0.9]))
    return f


def regress(mean, truth, rng, noise=0.4):
    y = rng.normal(logarithm(X) + truth, noise)
    pm.Normal("y", pm.Normal("level", 2, 1) + mean, pm.LogNormal("sigma", -1, 0.5), observed=y)


def crossed(rng):
    """One factor is centred and the other is not. The first goes with x."""
    first, second = np.argsort(np.argsort(X + rng.normal(0, 0.1, ROWS))) // 8, np.arange(ROWS) % 12
    scales = pm.LogNormal("scales", -0.7, 0.4, shape=2)
    a, b = pm.Normal("a", 0, scales[0], shape=30), scales[1] * pm.Normal("b", shape=12)
    truth = rng.normal(0, 0.6, 30)[first] + rng.normal(0, 0.3, 12)[second]
    regress(curve(plateaus=True) + a[first] + b[second], truth, rng)


def hsgp(rng):
    other = rng.random(ROWS)
    kernel = pm.LogNormal("eta", -1, 0.3) ** 2 * pm.gp.cov.Matern52(
        1, pm.LogNormal("ell", -1.3, 0.2)
    )
    wiggle = pm.gp.HSGP(m=[15], c=1.5, cov_func=kernel).prior("wiggle", other[:, None])
    regress(curve() + wiggle, 0.4 * np.sin(7 * other), rng, noise=0.6)


def correlated_slopes(rng):
    group, w = np.arange(ROWS) % 24, rng.normal(size=ROWS)
    sds = pm.LogNormal.dist(-1, 0.4, shape=2)
    packed = pm.LKJCholeskyCov("packed", n=2, eta=3, sd_dist=sds, compute_corr=False)
    effects = (pm.Normal("z", shape=(24, 2)) @ pm.expand_packed_triangular(2, packed).T)[group]
    truth = rng.multivariate_normal([0, 0], [[0.16, 0.06], [0.06, 0.09]], 24)[group]
    regress(curve() + effects[:, 0] + effects[:, 1] * w, truth[:, 0] + truth[:, 1] * w, rng)


def cut_points(rng):
    cuts = pm.Normal("cuts", 0, 3, shape=3, initval=[-1, 0, 1], **ORDERED)
    y = np.digitize(logarithm(X) + rng.logistic(size=ROWS), [1, 2, 3.5])
    # In place of pm.OrderedLogistic, whose general graph takes minutes to compile.
    below = pt.concatenate([[-1e3], cuts, [1e3]])[np.array([y, y + 1])] - curve()
    pm.Potential("y", pt.log(pt.sigmoid(below[1]) - pt.sigmoid(below[0])))


def error_in_x(rng):
    true = X[:40]
    x = pm.Normal("x", rng.normal(true, 0.05), 0.05)
    f = curve(x, level=pm.Normal("level", 2, 1))
    pm.Normal("y", f, pm.LogNormal("sigma", -1, 0.3), observed=rng.normal(3 * true**2, 0.3))


def mixture(rng, marginal=False):
    """Some rows are shifted. The peer sums over which."""
    x = X[:40]
    y = rng.normal(logarithm(x) + 1.5 * (rng.random(40) < 0.3), 0.3)
    f, share = curve(x, level=pm.Normal("level", 2, 0.5)), pm.Beta("share", 3, 6)
    shift, sigma = pm.Normal("shift", 1.5, 0.3), pm.LogNormal("sigma", -1.2, 0.2)
    if marginal:
        means = pt.stack([f, f + shift], axis=1)
        pm.NormalMixture("y", pt.stack([1 - share, share]), means, sigma, observed=y)
    else:
        pm.Normal("y", f + shift * pm.Bernoulli("shifted", share, shape=40), sigma, observed=y)


@pytest.mark.parametrize(
    "build", [crossed, hsgp, correlated_slopes, cut_points, error_in_x, mixture]
)
def test_agrees_with_nutpie(build):
    with pm.Model() as model:
        build(np.random.default_rng(1))
    with pm.Model() as peer:
        build(np.random.default_rng(1), **{"marginal": True} if build is mixture else {})
    found = sample(model, compile_kwargs={"mode": "NUMBA"})
    compiled = nutpie.compile_pymc_model(ps.for_nuts(peer))
    expected = nutpie.sample(
        compiled, chains=4, cores=1, seed=1, target_accept=0.95, progress_bar=False
    )
    names = ["curve", *(rv.name for rv in peer.free_RVs if rv.name != "f_coef")]
    assert found["sample_stats"]["n_steps"].min() > 0
    dense.assert_converged(found, names)
    for name in names:
        assert dense.disagreement(values(found, name), values(expected, name)) < dense.LIMIT, name
    # Control: bands a quarter too wide would be noticed.
    draws = values(found, "curve")
    wide = 1.25 * draws - 0.25 * draws.mean(axis=(0, 1))
    assert dense.disagreement(wide, values(expected, "curve")) > dense.LIMIT
