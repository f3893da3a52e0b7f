"""Fits each group's pseudo-observations, and the shear of its local entries, to some draws.

C, the mean of -∇²L, has a block for each group. So a step in one entry of every group at once gives
a column of every block, for one gradient. Its signs are random, so any other terms average out.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.adaptation.masses import gradients_over
from pymc_shape.adaptation.pseudo_observations import STRONGEST, WEAKEST
from pymc_shape.arrays import Floats, Ints
from pymc_shape.grouped.prior import GroupPrior
from pymc_shape.mcmc.log_density import LogDensity

SMALL = 1e-5  # Of a step, in prior sds for a coefficient and in conditional ones for u.
LOPSIDED = 0.3  # If C's two sides differ by more, a variable does not go with the groups.


class Curvature(NamedTuple):
    """By group."""

    blocks: Floats  # Over max(ξ, floor), with ũ held.
    local: Ints  # The candidates that proved to be local.
    slopes: Floats


def _transposed(matrices: np.ndarray) -> Floats:
    return matrices.swapaxes(1, 2)


def _probe(
    entries: Ints, steps: Floats, density: LogDensity, x: Floats, rng: np.random.Generator
) -> Floats:
    """C's blocks at `x`. `entries` and `steps` have a row for each group."""
    steps = steps * rng.choice([-1.0, 1.0], steps.shape)
    xs = np.tile(x, (1 + entries.shape[1], 1))
    xs[1 + np.arange(entries.shape[1]), entries] += steps
    found = gradients_over(entries.ravel(), density, xs).reshape(-1, *entries.shape)
    return (found[0] - found[1:]).swapaxes(0, 1) / steps[:, :, None]


def find_curvature(
    entries: Ints,
    sds: Floats,
    floor: Floats,
    density: LogDensity,
    xs: Floats,
    rng: np.random.Generator,
) -> Curvature:
    """A row of `entries` has a group's coefficients, and then its candidates for local entries."""
    size, xs = floor.size, xs.copy()
    own = entries[:, :size]
    xs[:, own] = np.maximum(xs[:, own], floor + 2 * SMALL * sds[:, :size])  # Clear of the kinks.
    found = np.mean([_probe(entries, SMALL * sds, density, x, rng) for x in xs], axis=0)
    found = np.nan_to_num(found, posinf=0.0, neginf=0.0) * sds[:, :, None] * sds[:, None]

    one, other = found[:, size:, :size], _transposed(found)[:, size:, :size]
    gaps, sums = (np.linalg.norm(one + sign * other, axis=(0, 2)) for sign in (-1, 1))
    local = np.flatnonzero(gaps < LOPSIDED * sums)
    found = (found + _transposed(found)) / 2
    across, among = found[:, size + local, :size], found[:, size + local][:, :, size + local]
    values, vectors = np.linalg.eigh(among)
    inverses = np.where(values > 1e-4, 1 / np.maximum(values, 1e-4), 0.0)
    slopes = -(vectors * inverses[:, None]) @ _transposed(vectors) @ across
    blocks = found[:, :size, :size] + _transposed(across) @ slopes
    return Curvature(
        blocks / sds[:, :size, None] / sds[:, None, :size],
        local,
        np.ascontiguousarray(slopes * sds[:, size + local, None] / sds[:, None, :size]),
    )


def prior_roots(prior: GroupPrior) -> Floats:
    """By group, a square root of the widest prior against which its data must be weighed.

    All groups inform μ, so a direction can matter there though it is weak in each of them.
    """
    count, size = prior.n_groups, prior.work.size
    variances = prior.amplitudes[:count] ** 2 + count * np.sum(prior.amplitudes[count:] ** 2)
    scales = np.where(np.arange(size) < prior.n_scaled, np.sqrt(variances)[:, None], 1.0)
    return scales[:, :, None] * np.tril(prior.factors[:, size:])


def fit_pseudo_observations(
    blocks: Floats, roots: Floats, floor: Floats, draws: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """H and z. `draws` and `gradients` are by draw, group and coefficient."""
    # With plateaus, two coefficients act together only while both are positive.
    visible = np.concatenate([1.0 * (draws > floor), np.ones((1, *draws.shape[1:]))]).swapaxes(0, 1)
    blocks = blocks * (_transposed(visible) @ visible) / visible.shape[1]
    values, vectors = np.linalg.eigh(_transposed(roots) @ blocks @ roots)
    first = values.shape[1] - np.count_nonzero(values > WEAKEST, axis=1).max()
    axes = _transposed(vectors[:, :, first:]) * (values[:, first:, None] > WEAKEST)
    strengths = np.sqrt(np.clip(values[:, first:], WEAKEST, STRONGEST))
    pull = np.einsum("gij,gi->gj", roots, gradients.mean(axis=0))
    along = np.einsum("gri,gi->gr", axes, pull)

    # One more weak row carries the rest of the gradient, as in `adaptation.pseudo_observations`.
    left = pull - np.einsum("gr,gri->gi", along, axes)
    tilt = np.linalg.norm(left, axis=1, keepdims=True)
    axes = np.concatenate([axes, (left / np.maximum(tilt, 1e-100))[:, None]], axis=1)
    strengths = np.pad(strengths, ((0, 0), (0, 1)), constant_values=np.sqrt(WEAKEST))
    design = strengths[:, :, None] * _transposed(
        np.linalg.solve(_transposed(roots), _transposed(axes))
    )
    offsets = np.hstack([along, tilt]) / strengths
    return design, np.einsum("gri,gi->gr", design, draws.mean(axis=0)) + offsets
