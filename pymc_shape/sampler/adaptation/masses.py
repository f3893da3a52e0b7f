"""Fits the mass matrix of ũ to draws and their gradients, by the Fisher divergence as nutpie does.

The best covariance is the geometric mean of the draws' covariance and the inverse of the
gradients'. For a Gaussian that is exact, as soon as the draws span the space.
"""

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.mcmc.mass import Mass, diagonal_mass

PROBES = 8
ENOUGH_DRAWS = 10
RIDGE = 1e-5
WORTHWHILE = 2.0  # The factor by which a direction's variance must differ from the diagonal's.
MOST_DIRECTIONS = 48
# Of sd(draws)·sd(gradients), which is 1 for a Gaussian. Over this range, a correction fades out.
BENT = 1.8, 2.6


def gradients_over(entries: Ints, density: LogDensity, xs: Floats) -> Floats:
    """L's gradient at each row of `xs`; NaN where there is none."""
    found = call_rows(density, density.gradient_function, xs, 2 + entries.max())
    return np.where(np.isfinite(found[:, :1]), found[:, 1 + entries], np.nan)


def _sds(draws: Floats, gradients: Floats, old: Floats) -> Floats:
    """`old` stays wherever the draws say nothing."""
    new = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    return np.where((new > 1e-50) & (new < 1e50), new, old)


def probe_sds(
    entries: Ints, density: LogDensity, x: Floats, sds: Floats, rng: np.random.Generator
) -> Floats:
    """About the conditional sds at one point, with small random steps from it in place of draws."""
    for _ in range(3):
        xs = np.tile(x, (PROBES, 1))
        xs[:, entries] += 1e-3 * sds * rng.standard_normal((PROBES, entries.size))
        sds = _sds(xs[:, entries], gradients_over(entries, density, xs), sds)
    return sds


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, RIDGE**2) ** exponent) @ vectors.T


def _trust(draws: Floats, gradients: Floats) -> Floats:
    """By column. Along a bent ridge, a correction allows long steps that diverge at its ends."""
    return np.interp(draws.std(axis=0) * gradients.std(axis=0), BENT, (1.0, 0.0))


def _low_rank(draws: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Directions and their stretches. All happens within the rows' span, so the cost is linear."""
    both = np.stack([draws - draws.mean(axis=0), gradients - gradients.mean(axis=0)])
    basis = np.linalg.qr(np.vstack([*both]).T)[0]
    ridge = RIDGE * np.eye(basis.shape[1])
    spread, stiffness = (rows.T @ rows + ridge for rows in both @ basis)
    root, inverse_root = _power(stiffness, 0.5), _power(stiffness, -0.5)
    mean = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    values, vectors = np.linalg.eigh(mean)
    logs = np.log(np.maximum(values, RIDGE**2)) * _trust(*(both @ basis @ vectors))
    count = min(MOST_DIRECTIONS, np.count_nonzero(abs(logs) > np.log(WORTHWHILE)))
    best = np.argsort(-abs(logs))[:count]
    return np.ascontiguousarray((basis @ vectors[:, best]).T), np.exp(logs[best] / 2)


def fit_mass(draws: Floats, gradients: Floats, sds: Floats, slopes: Floats) -> Mass:
    """`slopes` are candidates for `Mass.slopes`. With too few draws, it is just the `sds`."""
    usable, leading = np.isfinite(gradients).all(axis=1), slice(len(slopes))
    if usable.sum() < ENOUGH_DRAWS:
        return diagonal_mass(sds)
    draws, gradients = draws[usable], gradients[usable]
    trust = _trust(draws[:, leading], gradients[:, leading] + gradients @ slopes.T)
    slopes = slopes * trust[:, None]
    draws -= draws[:, leading] @ slopes
    gradients[:, leading] += gradients @ slopes.T
    sds = _sds(draws, gradients, sds)
    return Mass(sds, *_low_rank(draws / sds, gradients * sds), slopes)
