"""Fits exp(-|z - Hq|²/2) to exp(L): H from L's curvature, and z from its mean gradient."""

from dataclasses import dataclass

import numpy as np

from pymc_shape.adaptation.curvature import NEGLIGIBLE
from pymc_shape.adaptation.derivatives import Derivatives
from pymc_shape.adaptation.subspace import Subspace
from pymc_shape.arrays import Floats
from pymc_shape.prior.covariance import Covariance, multiply_rows

WEAKEST, STRONGEST = 0.1, 1e14  # Of the data's precision in a direction, over the prior's.


@dataclass(frozen=True)
class Sample:
    """L and its gradient at recent draws, with the pseudo-priors divided out."""

    weights: Floats  # 1/σ², with a mean of about 1.
    q: Floats
    values: Floats
    gradients: Floats
    reference: Floats  # The mean gradient at q̄, over what the rest of the model did meanwhile.


@dataclass(frozen=True)
class Fit:
    design: Floats  # H
    observations: Floats  # z
    mean: Floats  # q̄, where it was fitted.
    misfit: float  # The variance of R over the sample.
    pull: Floats  # Turns a change in the gradient at q̄ into the change in z.


def take_sample(
    derivatives: Derivatives, xs: Floats, centre: Floats, precisions: Floats, others_move: bool
) -> Sample | None:
    """`centre` and `precisions` are the pseudo-priors'. None if no gradient is finite."""
    points = derivatives.points(xs)
    found = derivatives.gradients(xs, points)
    usable = np.isfinite(found).all(axis=1)
    if not usable.any():
        return None
    xs, points, found = xs[usable], points[usable], found[usable]
    weights = derivatives.precisions(xs)
    reference, middle = np.zeros(centre.size), np.average(points, 0, weights)
    if others_move:  # Take out what they did, to first order, as each draw's z will.
        others = derivatives.gradients(xs, np.broadcast_to(middle, points.shape))
        if np.isfinite(others).all():
            reference = others[:, 1:].mean(axis=0)
            tilts = others[:, 1:] - np.outer(weights, reference)
            found[:, 0] -= others[:, 0] + np.sum(tilts * (points - middle), axis=1)
        else:
            reference[:] = np.nan
    q = points - centre
    values = found[:, 0] + 0.5 * q**2 @ precisions
    return Sample(weights, q, values, found[:, 1:] + precisions * q, reference)


def _design(covariance: Covariance, space: Subspace, images: Floats) -> Floats:
    """H, from the positive part of C."""
    matrix = images @ space.directions.T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values, vectors = values[values > WEAKEST], vectors[:, values > WEAKEST]
    inside = np.sqrt(np.minimum(values, STRONGEST))[:, None] * (vectors.T @ space.duals)
    # Nyström's extension beyond the subspace, held to the size that the probes allow.
    outside = (vectors / np.sqrt(values)).T @ (images - matrix @ space.duals)
    sizes = np.sum(outside * multiply_rows(covariance, outside), axis=1, keepdims=True)
    return inside + outside / np.sqrt(np.maximum(sizes / NEGLIGIBLE, 1.0))


def fit_pseudo_observations(
    covariance: Covariance, precisions: Floats, space: Subspace, images: Floats, sample: Sample
) -> Fit:
    """`precisions` are the pseudo-priors', which `images` still include."""
    design = _design(covariance, space, images - precisions * space.directions)
    mean, gradient = np.average(sample.q, 0, sample.weights), sample.gradients.mean(axis=0)
    spread = multiply_rows(covariance, design)
    scale = np.sqrt(np.sum(spread * design, axis=1))[:, None]
    pull = np.linalg.solve((spread / scale) @ (design / scale).T, spread / scale) / scale
    offset = pull @ gradient
    # Where L is nearly linear, as when the data push against a wall, one weak row carries the tilt.
    # Without it, data that dip against the shape take over 20 times as long.
    left = (gradient - offset @ design)[None]
    tilt = np.sqrt(abs(np.sum(left * multiply_rows(covariance, left))))
    if tilt > 0.1:
        design = np.vstack([design, left * (np.sqrt(WEAKEST) / tilt)])
        offset = np.append(offset, tilt / np.sqrt(WEAKEST))
        pull = np.vstack([pull, np.zeros(mean.size)])
    moved = (sample.q - mean) @ design.T
    misfit = np.var(sample.values - sample.weights * np.sum(moved * (offset - moved / 2), axis=1))
    misfit = float(np.nan_to_num(misfit, nan=np.inf, posinf=np.inf))
    return Fit(np.ascontiguousarray(design), design @ mean + offset, mean, misfit, pull)
