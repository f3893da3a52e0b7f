"""Monte Carlo estimates of orthant probabilities, from which the shipped table is made.

Particles advance knot by knot, each drawn from its one-step prediction truncated at 0 and
weighted by the mass that is left. One run gives the probability for every number of knots.
"""

import math

import numba
import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.matern import matern_row

_CHUNK = 256


@numba.njit(error_model="numpy")
def _cholesky_columns(generator: Floats, first: int, columns: Floats) -> None:
    """The next columns of K's Cholesky factor (one per row of `columns`), by Schur's algorithm."""
    size = generator.shape[1]
    for k in range(columns.shape[0]):
        left = size - first - k
        upper, lower = generator[0, :left], generator[1, first + k :]
        reflection = lower[0] / upper[0]
        shrink = math.sqrt((1.0 - reflection) * (1.0 + reflection))
        for i in range(left):
            upper[i] = (upper[i] - reflection * lower[i]) / shrink
            lower[i] = shrink * lower[i] - reflection * upper[i]
            columns[k, k + i] = upper[i]


@numba.njit(error_model="numpy")
def _advance(
    means: Floats, columns: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Extend the particles over one block; return their innovations and the mass at each knot."""
    block, particles = means.shape
    innovations = np.zeros((block, particles))
    mass = np.zeros(block)
    for start in range(0, particles, _CHUNK):
        stop = min(start + _CHUNK, particles)
        weight = weights[start:stop]
        for k in range(block):
            mean, drawn = means[k, start:stop], innovations[k, start:stop]
            for earlier in range(k):
                factor, past = columns[earlier, k], innovations[earlier, start:stop]
                for i in range(mean.size):
                    mean[i] += factor * past[i]
            for i in range(mean.size):
                cut = -mean[i] / columns[k, k]
                if cut > -5.5:
                    weight[i] *= 0.5 * math.erfc(cut / math.sqrt(2.0)) if cut < 8.0 else 0.0
                if cut < 0.3:
                    drawn[i] = rng.standard_normal()
                    while drawn[i] < cut:
                        drawn[i] = rng.standard_normal()
                elif weight[i] > 0.0:
                    drawn[i] = cut + rng.standard_exponential() / cut
                    while (drawn[i] - cut) ** 2 > 2.0 * rng.standard_exponential():
                        drawn[i] = cut + rng.standard_exponential() / cut
                mass[k] += weight[i]
    return innovations, mass


def estimate_log_orthant(
    smoothness: float,
    spacing: float,
    n_knots: int,
    particles: int,
    rng: np.random.Generator,
    floor: float = -np.inf,
) -> Floats:
    """log P(the first n coefficients are positive) for n = 1, 2, ..., until it passes `floor`.

    `spacing` is the distance between knots in length scales. A particle's past matters only
    through the mean that it implies for later knots. That mean has a low numerical rank, so each
    particle is a short vector, `state`, in the shared basis `future`.
    """
    row = np.empty(n_knots)
    matern_row(smoothness, spacing, row)
    generator = np.stack([row, row]) / math.sqrt(row[0])
    generator[1, 0] = 0.0
    future, state = np.zeros((n_knots, 1)), np.zeros((1, particles))
    weights = np.full(particles, 1.0 / particles)
    found, block = [0.0], 1
    while len(future) and found[-1] > floor:
        block = min(block, len(future))
        columns = np.zeros((block, len(future)))
        _cholesky_columns(generator, n_knots - len(future), columns)
        innovations, mass = _advance(future[:block] @ state, columns, weights, rng)
        found.extend(found[-1] + np.log(mass))
        weights /= mass[-1]

        loadings = np.hstack([future[block:], columns[:, block:].T])
        if not len(loadings):
            break
        _, values, directions = np.linalg.svd(np.linalg.qr(loadings, mode="r"))
        directions = directions[: np.clip(np.sum(values > 3e-3 * columns[-1, block - 1]), 1, 32)]
        future = loadings @ directions.T
        state = directions[:, : len(state)] @ state + directions[:, len(state) :] @ innovations
        if particles * (weights @ weights) > 1.15:
            spots = (np.arange(particles) + rng.random()) / particles
            state = state[:, np.searchsorted(np.cumsum(weights), spots).clip(max=particles - 1)]
            weights[:] = 1.0 / particles
        block = min(2 * block, 64) if mass[-1] > 0.9 else max(1, block // 2)
    return np.array(found[1:])
