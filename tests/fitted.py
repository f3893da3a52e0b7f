"""Data and checks for the tests of `fit`."""

import arviz as az
import numpy as np
from scipy.special import expit

import pymc_shape as ps

SHORT = {"draws": 500, "tune": 500, "chains": 2}
BRIEF = {"draws": 200, "tune": 200, "chains": 2}
TINY = {"draws": 5, "tune": 5, "chains": 1}
MOST_SWEEPS = 20  # In a draw. `fit` starts with 2 to 8, and may double them six times.
GRID = np.linspace(0.05, 0.95, 7)


def fit(*arguments, **keywords):
    return ps.fit(*arguments, **{"random_seed": 1, "cores": 1, "quiet": True} | keywords)


def truth(x):
    return 3 * expit(10 * (x - 0.5)) - 1


def simulate(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 1, rng.uniform(size=rows - 2)].round(2)  # Rounded, so that there are ties.
    return x, truth(x) + rng.normal(0, 0.3, rows)


def per_point(statistic, draws, **options):
    values = np.reshape(np.asarray(draws), (*draws.shape[:2], -1))
    return np.array([statistic(values[..., i], **options) for i in range(values.shape[-1])]).ravel()


def assert_converged(idata):
    """`fit` goes on until its chains agree, so the work that this took must be modest too."""
    assert idata["sample_stats"]["ellipse_sweeps"].mean() <= MOST_SWEEPS
    curve = ps.predict(idata, "f").isel(x=slice(None, None, 8))
    assert per_point(az.rhat, curve).max() <= 1.01
    assert per_point(az.ess, curve).min() >= 400


def gap_in_mcse(first, second):
    """The largest difference between two runs' means, in Monte Carlo standard errors."""
    errors = [per_point(az.mcse, draws) for draws in (first, second)]
    return np.max(abs(first.mean((0, 1)) - second.mean((0, 1))) / np.hypot(*errors))


def gap_in_sd(draws, expected):
    return float(
        np.max(abs(draws.mean(("chain", "draw")) - expected) / draws.std(("chain", "draw")))
    )
