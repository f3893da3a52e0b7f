"""Finds, for each scalar, the orbit along which the posterior lets it move furthest.

The slope of the log posterior along an orbit has a variance, over draws, that is the mean curvature
along it. That is a quadratic form in the shifts and rates, so the flattest orbit is a regression.
"""

import numpy as np

from pymc_shape.arrays import Bools, Floats
from pymc_shape.sampler.adaptation.thinning import choose_share, decay_per_draw
from pymc_shape.sampler.mcmc.block import Block, log_priors_at
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows

SMALL = 1e-7  # The time over which a difference is taken.
DRAWS_PER_FIELD = 4
CLEAR = 3.0  # A field joins an orbit if its part is this many standard errors from 0.
SHORTEST = 0.25  # Of a useful orbit's sd, over that of its scalar.


def _fields(block: Block, xs: Floats) -> tuple[Floats, Floats]:
    """Shifts and rates, whose rows span the orbits.

    First comes a shift of each variable by about its sd, and then a stretch of each. Coefficients
    are only stretched, which keeps their signs.
    """
    parts, curves = block.orbits.parts, block.state.covariance.starts.size - 1
    shifts = np.diag([xs[:, start:stop].std(axis=0).mean() for start, stop in parts])[curves:]
    rates = np.eye(len(parts))
    return np.vstack([shifts, 0 * rates]), np.vstack([0 * shifts, rates])


def _slopes(block: Block, density: LogDensity, x: Floats, shifts: Floats, rates: Floats) -> Floats:
    """Of the log posterior along each field."""
    moved = np.tile(x, (1 + len(shifts), 1))
    for v, (start, stop) in enumerate(block.orbits.parts):
        moved[1:, start:stop] += SMALL * (shifts[:, v, None] + rates[:, v, None] * x[start:stop])
    found = call_rows(density, density.value_function, moved, 1)[:, 0]
    found += [log_priors_at(row, block, density) for row in moved]
    return (found[1:] - found[0]) / SMALL


def _flattest(slopes: Floats, leader: int, followers: list[int]) -> Floats:
    """The amount of each field in a unit of time, by regression with backward elimination."""
    amounts, sizes = np.zeros(slopes.shape[1]), np.linalg.norm(slopes, axis=0) + 1e-300
    while followers:
        inverse = np.linalg.pinv(slopes[:, followers] / sizes[followers]) / sizes[followers, None]
        weights = inverse @ slopes[:, leader]
        left = slopes[:, leader] - slopes[:, followers] @ weights
        sd = np.sqrt(left @ left / (len(slopes) - len(followers) - 1))
        scores = np.nan_to_num(abs(weights) / np.linalg.norm(inverse, axis=1) / sd)
        if scores.min() > CLEAR:
            amounts[leader], amounts[followers] = 1 / sd, -weights / sd
            break
        del followers[scores.argmin()]
    return amounts


def _left_over(slopes: Floats, leader: int, followers: Bools) -> float:
    columns = slopes[:, followers] - slopes[:, followers].mean(axis=0)
    basis = np.linalg.qr(columns)[0]
    return np.std(slopes[:, leader] - basis @ (basis.T @ slopes[:, leader]))


def _fit_orbit(
    block: Block, k: int, xs: Floats, slopes: Floats, shifts: Floats, rates: Floats
) -> float:
    """Set the orbit that field `k` leads, and return its sd over that of the draws."""
    orbits, owners = block.orbits, (shifts + rates != 0).argmax(axis=1)
    starts, lengths = orbits.parts[:, 0], np.diff(orbits.parts)[:, 0]
    followers, orbits.scales[k] = owners != owners[k], -1
    could_be_logs = (lengths == 1) & (abs(xs[:, starts]).max(axis=0) < 100)
    for field in np.flatnonzero(shifts.any(axis=1) & (lengths[owners] > 1)):
        best = slopes, followers
        for v in np.flatnonzero(could_be_logs & (np.arange(lengths.size) != owners[k])):
            other = slopes.copy(), followers & (owners != v)
            other[0][:, field] *= np.exp(-xs[:, starts[v]])
            if _left_over(other[0], k, other[1]) < _left_over(best[0], k, best[1]):
                best, orbits.scales[k, owners[field]] = other, starts[v]
        slopes, followers = best
    amounts = _flattest(slopes - slopes.mean(axis=0), k, np.flatnonzero(followers).tolist())
    orbits.shifts[k], orbits.rates[k] = amounts @ shifts, amounts @ rates
    return amounts[k]


def fit_orbits(block: Block, density: LogDensity, xs: Floats, slowest_decay: float) -> None:
    """From the draws `xs`. The last argument is the rate at which they forget."""
    orbits, curves = block.orbits, block.state.covariance.starts.size - 1
    shifts, rates = _fields(block, xs)
    if len(xs) < 2 * len(shifts):
        return
    few = xs[:: max(1, len(xs) // (DRAWS_PER_FIELD * len(shifts)))]
    slopes = np.array([_slopes(block, density, x, shifts, rates) for x in few])
    usable = np.isfinite(slopes).all(axis=1)
    if usable.sum() < 2 * len(shifts):
        return
    for k, (start, stop) in enumerate(orbits.parts[curves:]):
        if stop - start == 1:
            length = _fit_orbit(block, k, few[usable], slopes[usable], shifts, rates)
            own = decay_per_draw(xs[:, start:stop])
            share = choose_share(orbits.shares[k] or 1.0, own, slowest_decay)
            orbits.shares[k] = share if SHORTEST < length < np.inf else 0.0
