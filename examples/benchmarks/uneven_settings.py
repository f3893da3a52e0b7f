"""Uneven x: four spreads for each of four increasing truths, and a dozen awkward layouts."""

import numpy as np
from scipy.special import expit, logit

NOISE = 0.3
DOSES = np.repeat([0, 0.3, 1, 3, 10, 30, 100], 3)
SPREADS = {
    "lognormal": lambda rng: rng.lognormal(0, 1, 150),
    "long tail": lambda rng: rng.lognormal(0, 1.8, 150),
    "half-log doses": lambda rng: np.repeat(np.r_[0, np.logspace(-2, 2, 9)], 6),
    "bell": lambda rng: np.abs(rng.normal(3, 1, 150)),
}
TRUTHS = {
    "Emax": lambda x: 3 * x / (x + 0.5),
    "log": lambda x: 3 * np.log1p(x) / np.log1p(x.max()),
    "line": lambda x: 3 * x / x.max(),
    "Hill": lambda x: 3 * x**3 / (x**3 + 8),
}


def simulate(spread, truth, repeat):
    """x, the true curve at x, and y."""
    rng = np.random.default_rng([repeat, 5])
    x = np.sort(SPREADS[spread](rng))
    f = TRUTHS[truth](x)
    return x, f, f + rng.normal(0, NOISE, x.size)


def with_outlier(far, rows=100):
    return lambda rng: np.r_[rng.random(rows), far]


def two_clusters(rng):
    return np.r_[rng.random(50), 100 + rng.random(50)]


# name: (x, the truth, the noise's sd)
AWKWARD = {
    "outlier past saturation": (with_outlier(1e4), lambda x: 3 * np.minimum(x, 1), 0.1),
    "outlier on a line": (with_outlier(1e5), lambda x: 3 * x, 0.3),
    "outlier beside few rows": (with_outlier(1e3, rows=20), lambda x: 3 * x, 0.3),
    "outlier below": (with_outlier(-999), lambda x: 3 * np.maximum(x, 0) ** 2, 0.1),
    "pile at the top": (lambda rng: -rng.lognormal(0, 2, 150), lambda x: -np.log(-x) / 2, 0.2),
    "piles at both ends": (lambda rng: expit(rng.normal(0, 6, 150)), lambda x: logit(x) / 6, 0.2),
    "clusters that rise": (two_clusters, lambda x: 2 * np.where(x < 50, x, x - 99), 0.1),
    "clusters that are flat": (two_clusters, lambda x: 3.0 * (x > 50), 0.1),
    "three values": (lambda rng: np.repeat([0, 1, 1000], 6), lambda x: 3.0 * (x > 0), 0.1),
    "step after the control": (lambda rng: DOSES, lambda x: 100.0 * (x > 0), 1),
    "step between doses": (lambda rng: DOSES, lambda x: 100.0 * (x > 2), 1),
    "step at the start of a grid": (lambda rng: np.arange(40), lambda x: 100.0 * (x > 0), 1),
}


def simulate_awkward(name):
    """x, the true curve at x, and y."""
    (spread, truth, noise), rng = AWKWARD[name], np.random.default_rng(0)
    x = spread(rng)
    return x, truth(x), truth(x) + rng.normal(0, noise, x.size)
