"""A multiscale test of shape, after Dümbgen and Spokoiny (2001) and Chetverikov (2019).

Rows are put in bins along x, and bins in *windows* of many lengths. A *contrast* compares the means
of two or three windows, or one with a bound, and is at most 0 for any curve that has the shape.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape

MOST_BINS = 48
LENGTHS = 1, 2, 3, 5, 8, 12, 18, 27
FAULTS = (
    "fall",
    "rise",
    "bend down",
    "bend up",
    "lie below the lower bound",
    "lie above the upper bound",
)


class Contrasts(NamedTuple):
    weights: Floats  # Of the bins' means.
    limits: Floats
    faults: Ints  # Indices into `FAULTS`.
    spans: Ints  # Two bins: the middles of the outer windows, or the ends of the only one.


def bins_of(x: Floats) -> Ints:
    """For sorted x. Ties share a bin, and bins hold about as many distinct values as each other."""
    ranks = np.cumsum(np.diff(x, prepend=x[0]) > 0)
    return ranks * min(MOST_BINS, ranks[-1] + 1) // (ranks[-1] + 1)


def _windows(precisions: Floats, least: float) -> tuple[Ints, Ints, Floats]:
    """Their first bins, their lengths, and the weights that give their means."""
    count, bins = precisions.size, np.arange(precisions.size)
    pairs = {
        (first, length)
        for length in LENGTHS
        for first in (*range(0, count - length, 1 + length // 3), count - length)
        if first >= 0
    }
    firsts, lengths = np.array(sorted(pairs)).T
    weights = ((firsts[:, None] <= bins) & (bins < (firsts + lengths)[:, None])) * precisions
    kept = weights.sum(axis=1) >= least
    return firsts[kept], lengths[kept], (weights / weights.sum(axis=1, keepdims=True))[kept]


def find_contrasts(
    shape: Shape, x: Floats, precisions: Floats, turn: int, least: float
) -> Contrasts:
    """`x` and `precisions` are by bin, and `turn` is the bin that holds any turn.

    A window counts only if its precision reaches `least`.
    """
    firsts, lengths, means = _windows(precisions, least)
    lasts, centres = firsts + lengths - 1, means @ x
    found = [Contrasts(np.zeros((0, x.size)), np.zeros(0), np.zeros(0, int), np.zeros((0, 2), int))]

    def add(fault: int, weights: Floats, limit: float, left: Ints, right: Ints) -> None:
        limits, faults = np.full(len(weights), limit), np.full(len(weights), fault)
        half = (lengths - 1) // 2 * (left is not right)
        spans = (firsts + half)[left], (lasts - half)[right]
        found.append(Contrasts(weights, limits, faults, np.column_stack(spans)))

    # Two windows are no further apart than the longer is long, or than two bins.
    gaps = firsts - lasts[:, None] - 1
    follows = (gaps >= 0) & (gaps <= np.maximum(np.maximum.outer(lengths, lengths), 2))
    left, right = np.nonzero(follows)
    signs = np.full(left.size, shape.direction)
    if shape.has_turn:
        signs = int(shape.sign) * (1 * (lasts[right] <= turn) - (firsts[left] >= turn))
    for fault, sign in enumerate((1, -1)):
        one, other = left[signs == sign], right[signs == sign]
        add(fault, sign * (means[one] - means[other]), 0.0, one, other)

    if shape.kind == basis.CURVATURE:
        near = (gaps >= 0) & (gaps <= np.minimum.outer(lengths, lengths))
        left, middle = np.nonzero(near)
        pair, right = np.nonzero(near[middle] & (lengths[left, None] == lengths))
        left, middle = left[pair], middle[pair]
        share = ((centres[middle] - centres[left]) / (centres[right] - centres[left]))[:, None]
        chord = (1 - share) * means[left] + share * means[right]
        add(2 + (shape.sign < 0), shape.sign * (means[middle] - chord), 0.0, left, right)

    each = np.arange(firsts.size)
    for fault, sign, bound in zip((4, 5), (-1, 1), shape.bounds, strict=True):
        if np.isfinite(bound):
            add(fault, sign * means, sign * bound, each, each)
    return Contrasts(*map(np.concatenate, zip(*found, strict=True)))
