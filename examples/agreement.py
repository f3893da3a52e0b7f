"""Six models with many other variables, against nutpie on `for_nuts` (about ten minutes).

For each model it prints the largest gap between the two posteriors, in Monte Carlo standard
errors. The control widens the curve's bands by a quarter, and must fail. Needs nutpie.
"""

import logging

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import pymc_shape as ps

LIMIT = 4.8  # Standard errors. By chance, one of 1,000 gaps passes it about once in 600 runs.
ROWS = 240
X = np.random.default_rng(0).random(ROWS)
ORDERED = {"transform": pm.distributions.transforms.ordered}


def logarithm(x):
    return np.log(20 * x + 1)


def curve(x=X, **options):
    options = {"plateaus": False, "knots": "even", "store": False} | options
    options["amplitude"] = pm.LogNormal("amplitude", 1, 0.5)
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
    effects = (pm.Normal("z", shape=(24, 2)) @ pm.math.expand_packed_triangular(2, packed).T)[group]
    truth = rng.multivariate_normal([0, 0], [[0.16, 0.06], [0.06, 0.09]], 24)[group]
    regress(curve() + effects[:, 0] + effects[:, 1] * w, truth[:, 0] + truth[:, 1] * w, rng)


def cut_points(rng):
    cuts = pm.Normal("cuts", 0, 3, shape=3, initval=[-1, 0, 1], **ORDERED)
    y = np.digitize(logarithm(X) + rng.logistic(size=ROWS), [1, 2, 3.5])
    pm.OrderedLogistic("y", curve(), cuts, observed=y, compute_p=False)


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


def entries(draws):
    return np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)


def largest_gap(ours, theirs):
    """Over the entries' means and mean absolute deviations."""
    gaps = []
    for one, other in zip(entries(ours), entries(theirs), strict=True):
        for pair in (np.array([one, other]), abs(np.array([one, other]) - np.median(other))):
            variance = sum(each.var() / float(az.ess(each, method="mean")) for each in pair)
            gaps.append(abs(pair[0].mean() - pair[1].mean()) / np.sqrt(variance))
    return max(gaps)


def compare(build):
    """The largest gap, the control's, and our largest R-hat."""
    with pm.Model() as model:
        build(np.random.default_rng(1))
    with pm.Model() as peer:
        build(np.random.default_rng(1), **{"marginal": True} if build is mixture else {})
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    ours = pm.sample(model=model, chains=4, cores=1, random_seed=1, **quiet)["posterior"]
    compiled = nutpie.compile_pymc_model(ps.for_nuts(peer))
    options = {"chains": 4, "cores": 1, "seed": 1, "target_accept": 0.95, "progress_bar": False}
    theirs = nutpie.sample(compiled, **options)["posterior"]
    names = ["curve", *(rv.name for rv in peer.free_RVs if rv.name != "f_coef")]
    draws = ours["curve"].values
    return (
        max(largest_gap(ours[name].values, theirs[name].values) for name in names),
        largest_gap(1.25 * draws - 0.25 * draws.mean(axis=(0, 1)), theirs["curve"].values),
        max(float(az.rhat(entry)) for name in names for entry in entries(ours[name].values)),
    )


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    wrong = 0
    print("| model | largest gap | control | R-hat |\n|---|---|---|---|")
    for build in (crossed, hsgp, correlated_slopes, cut_points, error_in_x, mixture):
        gap, control, rhat = compare(build)
        wrong += not (gap < LIMIT < control and rhat <= 1.01)
        label = build.__name__.replace("_", " ")
        print(f"| {label} | {gap:.1f} | {control:.1f} | {rhat:.3f} |", flush=True)
    raise SystemExit(int(wrong))
