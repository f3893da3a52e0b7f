"""Fits exp(-|z - Hq|²/2) to exp(L): H from L's curvature, and z from its mean gradient."""

from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.covariance import Covariance, multiply_rows
from pymc_shape.sampler.adaptation.curvature import NEGLIGIBLE
from pymc_shape.sampler.adaptation.derivatives import Derivatives
from pymc_shape.sampler.adaptation.subspace import Subspace

WEAKEST, STRONGEST = 0.1, 1e14  # Of the data's precision in a direction, over the prior's.
OUTLYING = 20.0


@dataclass(frozen=True)
class Sample:
    """L's gradient at recent draws, with the pseudo-priors divided out."""

    weights: Floats  # 1/σ², with a mean of about 1.
    q: Floats
    gradients: Floats
    reference: Floats  # The mean gradient at q̄, over what the rest of the model did meanwhile.


@dataclass(frozen=True)
class Fit:
    design: Floats  # H
    observations: Floats  # z
    mean: Floats  # q̄, where it was fitted.
    misfit: float  # See `_typical`.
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
    if others_move:  # Take out what they did, as each draw's z will.
        others = derivatives.gradients(xs, np.broadcast_to(middle, points.shape))
        if np.isfinite(others).all():
            reference = others[:, 1:].mean(axis=0)
            found[:, 1:] -= others[:, 1:] - np.outer(weights / weights.mean(), reference)
        else:
            reference[:] = np.nan
    q = points - centre
    return Sample(weights, q, found[:, 1:] + precisions * q, reference)


def find_design(
    covariance: Covariance, precisions: Floats, space: Subspace, images: Floats
) -> Floats:
    """H, from the positive part of C. `images` still include the pseudo-priors' `precisions`."""
    images = images - precisions * space.directions
    matrix = images @ space.directions.T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values, vectors = values[values > WEAKEST], vectors[:, values > WEAKEST]
    inside = np.sqrt(np.minimum(values, STRONGEST))[:, None] * (vectors.T @ space.duals)
    # Nyström's extension beyond the subspace, held to the size that the probes allow.
    outside = (vectors / np.sqrt(values)).T @ (images - matrix @ space.duals)
    sizes = np.sum(outside * multiply_rows(covariance, outside), axis=1, keepdims=True)
    return inside + outside / np.sqrt(np.maximum(sizes / NEGLIGIBLE, 1.0))


def _inner_products(covariance: Covariance, design: Floats, slopes: Floats) -> Floats:
    """gᵀΣg′ for each two rows of `slopes`, so that lengths are in the approximation's own sds."""
    gram = multiply_rows(covariance, design) @ design.T + np.eye(len(design))
    scale = np.sqrt(np.diag(gram))  # H's rows can differ in strength by many decades.
    spread = multiply_rows(covariance, slopes)
    seen = spread @ design.T / scale
    return spread @ slopes.T - seen @ np.linalg.solve(gram / np.outer(scale, scale), seen.T)


def _lengths(covariance: Covariance, design: Floats, slopes: Floats) -> Floats:
    squares = np.diag(_inner_products(covariance, design, slopes))
    return np.nan_to_num(abs(squares), nan=np.inf, posinf=np.inf)


def stiffen(covariance: Covariance, design: Floats, gradients: Floats) -> Floats:
    """Add rows to H wherever L's `gradients` at some draws vary more than it allows for.

    Their covariance is at most C's mean over the posterior. So it sees what C at a point cannot:
    the curvature that kinks add up to, and the turning of a bent ridge.
    """
    gradients = gradients[np.isfinite(gradients).all(axis=1)]
    lengths = _lengths(covariance, design, gradients - np.median(gradients, axis=0))
    gradients = gradients[lengths <= OUTLYING * np.median(lengths)]
    gradients = (gradients - gradients.mean(axis=0)) / np.sqrt(len(gradients))
    values, vectors = np.linalg.eigh(_inner_products(covariance, design, gradients))
    chance = (1 + np.sqrt(len(design) / len(gradients))) ** 2  # The most, if H is right.
    values, vectors = values[values > chance], vectors[:, values > chance]
    return np.vstack([design, (vectors * np.sqrt(1 - 1 / values)).T @ gradients])


def _typical(covariance: Covariance, design: Floats, sample: Sample) -> tuple[Sample, float]:
    """The sample without its outliers, and the median of ∇RᵀΣ∇R, which measures the misfit.

    A draw that is up against something H does not see, such as a clip, has so large a gradient that
    it would decide z. And if H misses a direction that the data hold tight, every draw has.
    """
    weights = sample.weights[:, None]
    at_zero = sample.gradients / weights + sample.q @ design.T @ design  # All equal if R is flat.
    lengths = _lengths(covariance, design, weights * (at_zero - np.median(at_zero, axis=0)))
    misfit = float(np.median(lengths))
    kept = lengths <= OUTLYING * max(misfit, 1.0)
    kept_weights, q, gradients = (a[kept] for a in (sample.weights, sample.q, sample.gradients))
    return Sample(kept_weights, q, gradients, sample.reference), misfit


def fit_pseudo_observations(covariance: Covariance, design: Floats, sample: Sample) -> Fit:
    """Add z to H."""
    sample, misfit = _typical(covariance, design, sample)
    mean = np.average(sample.q, 0, sample.weights)
    gradient = sample.gradients.mean(axis=0) / sample.weights.mean()
    spread = multiply_rows(covariance, design)
    scale = np.sqrt(np.sum(spread * design, axis=1))[:, None]
    pull = np.linalg.solve((spread / scale) @ (design / scale).T, spread / scale) / scale
    offset = pull @ gradient
    # Where L is nearly linear, as when the data push against a wall, one weak row carries the tilt.
    left = (gradient - offset @ design)[None]
    tilt = np.sqrt(abs(np.sum(left * multiply_rows(covariance, left))))
    if tilt > 0.1:
        design = np.vstack([design, left * (np.sqrt(WEAKEST) / tilt)])
        offset = np.append(offset, tilt / np.sqrt(WEAKEST))
        pull = np.vstack([pull, np.zeros(mean.size)])
    if not np.spacing(offset @ offset) < 1:  # L would be lost in rounding R, and any move accepted.
        misfit = np.inf
    return Fit(np.ascontiguousarray(design), design @ mean + offset, mean, misfit, pull)
