"""Independent answers: dense formulas in NumPy and SciPy, and errors in Monte Carlo units."""

import arviz as az
import numpy as np
from scipy.linalg import toeplitz
from scipy.special import gammaln, kve

# No statistical check may be off by more than this many standard errors. The suite makes a few
# thousand of them, so a correct sampler fails it about once in a few hundred seeds.
LIMIT = 4.8


def matern(distance, nu, ls):
    scaled = np.sqrt(2 * nu) * np.asarray(distance) / ls
    safe = np.where(scaled > 0, scaled, 1.0)
    log_rest = (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(safe) - safe
    return np.where(scaled > 0, np.exp(log_rest + np.log(kve(nu, safe))), 1.0)


def correlation(n_knots, nu, ls):
    return toeplitz(matern(np.linspace(0, 1, n_knots), nu, ls)) + 1e-8 * np.eye(n_knots)


def truncated_draws(covariance, count, rng):
    """Draws from a centred Gaussian on the positive orthant, by plain rejection."""
    root, found = np.linalg.cholesky(covariance), []
    while sum(map(len, found)) < count:
        draws = rng.standard_normal((20_000, len(root))) @ root.T
        found.append(draws[(draws > 0).all(axis=1)])
    return np.vstack(found)[:count]


def columns(draws):
    """(chain, draw, ...) as a list of (chain, draw) arrays, without the constant ones."""
    draws = np.asarray(draws, dtype=float)
    flat = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    return [column for column in flat if np.ptp(column) > 1e-12]


def _standard_error(series):
    return series.std() / np.sqrt(float(az.ess(series, method="mean")))


def error_in_mcse(draws, expected):
    return abs(draws.mean() - expected) / _standard_error(draws)


def _moments(column, centre):
    """The mean and the mean absolute deviation from `centre`, each with its standard error."""
    return [[each.mean(), _standard_error(each)] for each in (column, abs(column - centre))]


def summarise(draws):
    """All that `departure` needs of some draws, as plain numbers."""
    return [[np.median(column), _moments(column, np.median(column))] for column in columns(draws)]


def departure(draws, summary):
    """The largest gap in any column's mean or mean absolute deviation, in standard errors."""
    return max(
        abs(ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
        for column, (centre, moments) in zip(columns(draws), summary, strict=True)
        for ours, theirs in zip(_moments(column, centre), moments, strict=True)
    )


def disagreement(first, second):
    return departure(first, summarise(second))


def assert_converged(idata, names):
    for name in names:
        found = columns(idata["posterior"][name])
        for column in found[:: max(1, len(found) // 12)]:
            assert float(az.rhat(column)) <= 1.01, name
            assert float(az.ess(column)) >= 400, name
