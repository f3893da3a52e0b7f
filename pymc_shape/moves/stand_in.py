"""Fits the stand-in exp(-|z - Hq|²/2) to exp(L). It only shapes proposals, so any fit is exact."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.moves.curvature import NEGLIGIBLE, Subspace, Surveyor, times_prior
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import precisions

WEAKEST, STRONGEST = 0.1, 1e14  # Of the data's precision in a direction, over the prior's.
GOOD_FIT, POOR_FIT = 0.2, 1.0  # Variances of the residual R.


@dataclass(frozen=True)
class StandIn:
    design: Floats  # H
    target: Floats  # z
    mean: Floats  # q̄, where it was fitted.
    misfit: float  # The variance of R over the window.
    pull: Floats  # Turns a change in the gradient at q̄ into the change in z.


@dataclass(frozen=True)
class Window:
    """L and its gradient at recent draws, with the riders' working priors taken out."""

    draws: Floats
    weights: Floats  # 1/σ², with a mean of about 1.
    q: Floats
    values: Floats
    gradients: Floats
    reference: Floats  # The mean gradient at q̄, over what the rest of the model did meanwhile.

    @classmethod
    def measure(cls, surveyor: Surveyor, draws: Floats, stale: bool) -> "Window | None":
        chain = surveyor.chain
        points = surveyor.points(draws)
        found = np.vstack(
            [surveyor.gradients(x, p[None]) for x, p in zip(draws, points, strict=True)]
        )
        usable = np.isfinite(found).all(axis=1)
        if not usable.any():
            return None
        draws, points, found = draws[usable], points[usable], found[usable]
        weights = precisions(chain, draws)
        reference, middle = np.zeros(chain.size), np.average(points, 0, weights)
        if stale or chain.felt.any():
            # Take out what the other variables did, to first order, as each draw's z will.
            others = np.vstack([surveyor.gradients(x, middle[None]) for x in draws])
            if np.isfinite(others).all():
                reference = others[:, 1:].mean(axis=0)
                tilts = others[:, 1:] - np.outer(weights, reference)
                found[:, 0] -= others[:, 0] + np.sum(tilts * (points - middle), axis=1)
            else:
                reference[:] = np.nan
        q = points - chain.centre[: chain.size]
        working = q / chain.variance[: chain.size]
        working[:, : chain.first_rider] = 0.0
        values = found[:, 0] + 0.5 * np.sum(working * q, axis=1)
        return cls(draws, weights, q, values, found[:, 1:] + working, reference)


def _decouplings(chain: Chain, matrix: Floats) -> Iterator[Ints]:
    """Sets of riders whose cross terms to leave out: those of log σ can make C indefinite."""
    riders = np.arange(chain.first_rider, chain.size) - chain.diagonal
    yield riders[:0]
    if riders.size:
        rest = slice(chain.size - chain.diagonal, None)
        values, vectors = np.linalg.eigh(matrix[rest, rest])
        cross = matrix[riders, rest] @ vectors
        explained = cross**2 @ (1 / np.maximum(values, WEAKEST))
        culprits = riders[explained > np.diag(matrix)[riders] + 1]
        if 0 < culprits.size < riders.size:
            yield culprits
        yield riders


def _rows(chain: Chain, space: Subspace, images: Floats) -> Floats:
    """H, from the positive part of C."""
    matrix = images @ space.directions.T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values, vectors = values[values > WEAKEST], vectors[:, values > WEAKEST]
    inside = np.sqrt(np.minimum(values, STRONGEST))[:, None] * (vectors.T @ space.duals)
    # Nyström's extension beyond the subspace, held to the size that the probes allow.
    outside = (vectors / np.sqrt(values)).T @ (images - matrix @ space.duals)
    sizes = np.sum(outside * times_prior(chain, outside), axis=1, keepdims=True)
    return inside + outside / np.sqrt(np.maximum(sizes / NEGLIGIBLE, 1.0))


def _match(chain: Chain, design: Floats, window: Window) -> StandIn:
    """Choose z so that the stand-in has L's mean gradient."""
    mean, gradient = np.average(window.q, 0, window.weights), window.gradients.mean(axis=0)
    spread = times_prior(chain, design)
    scale = np.sqrt(np.sum(spread * design, axis=1))[:, None]
    pull = np.linalg.solve((spread / scale) @ (design / scale).T, spread / scale) / scale
    offset = pull @ gradient
    # Where L is nearly linear, as when the data push against a wall, one weak row carries the tilt.
    left = (gradient - offset @ design)[None]
    tilt = np.sqrt(abs(np.sum(left * times_prior(chain, left))))
    if tilt > 0.1:
        design = np.vstack([design, left * (np.sqrt(WEAKEST) / tilt)])
        offset = np.append(offset, tilt / np.sqrt(WEAKEST))
        pull = np.vstack([pull, np.zeros(chain.size)])
    moved = (window.q - mean) @ design.T
    misfit = np.var(window.values - window.weights * np.sum(moved * (offset - moved / 2), axis=1))
    return StandIn(design, design @ mean + offset, mean, float(misfit), pull)


def _candidates(chain: Chain, space: Subspace, images: Floats, window: Window) -> Iterator[StandIn]:
    own = np.arange(chain.first_rider, chain.size) - chain.diagonal
    images[own] -= space.duals[own]  # The working priors.
    for riders in _decouplings(chain, images @ space.directions.T):
        kept = images.copy()
        kept[riders] = kept[:, chain.diagonal + riders] = 0.0
        kept[riders, chain.diagonal + riders] = images[riders, chain.diagonal + riders]
        yield _match(chain, _rows(chain, space, kept), window)


def _other_surveys(
    surveyor: Surveyor, window: Window, draws: Floats, rng: np.random.Generator
) -> Iterator[tuple[Subspace, Floats]]:
    # Where the curvature varies, its mean would shut the chain out of the flattest places. The
    # draws that lie furthest out, by the present stand-in's measure, come from those.
    distances = np.sum(((window.q - window.q.mean(axis=0)) @ surveyor.chain.whole_design.T) ** 2, 1)
    for index in np.argsort(-distances)[:2]:
        yield surveyor.survey(window.draws[[index]], rng)
    yield surveyor.survey_coarsely(draws)


def fit_stand_in(
    surveyor: Surveyor,
    window: Window,
    draws: Floats,
    survey: tuple[Subspace, Floats],
    rng: np.random.Generator,
) -> StandIn | None:
    """The best of a few fits, starting from a `survey` at `draws`; None if none is finite."""
    best = None
    mobile = surveyor.chain.turn_rate > 0.3  # Any fit looks good to a chain that hardly moves.
    for space, images in itertools.chain([survey], _other_surveys(surveyor, window, draws, rng)):
        for fit in _candidates(surveyor.chain, space, images, window):
            if fit.misfit < (np.inf if best is None else best.misfit):
                best = fit
            if fit.misfit < GOOD_FIT and mobile:
                return best
        if best is not None and best.misfit < POOR_FIT and mobile:
            break
    return best
