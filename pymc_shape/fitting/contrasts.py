"""A multiscale test of shape, after Dümbgen and Spokoiny (2001) and Chetverikov (2019).

Rows are put in bins along x, and bins in *windows* of many lengths. A *contrast* compares the means
of two or three windows, or one with a bound, and is at most 0 for any curve that has the shape.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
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
    turns: Ints  # Two bins: it holds if any turn lies from one to the other.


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


def find_contrasts(shape: Shape, x: Floats, precisions: Floats, least: float) -> Contrasts:
    """`x` and `precisions` are by bin. A window counts only if its precision reaches `least`."""
    firsts, lengths, means = _windows(precisions, least)
    lasts, centres, none = firsts + lengths - 1, means @ x, np.zeros((0, 2), int)
    found = [Contrasts(np.zeros((0, x.size)), np.zeros(0), np.zeros(0, int), none, none)]

    def add(
        fault: int, weights: Floats, limit: float, left: Ints, right: Ints, side: int = 0
    ) -> None:
        """`side` is -1 if it holds only before a turn, and 1 if only after."""
        limits, faults = np.full(len(weights), limit), np.full(len(weights), fault)
        half = (lengths - 1) // 2 * (left is not right)
        spans = (firsts + half)[left], (lasts - half)[right]
        turns = lasts[right] * (side < 0), firsts[left] + x.size * (side <= 0)
        found.append(Contrasts(weights, limits, faults, *map(np.column_stack, (spans, turns))))

    def signs(sign: float, turns: bool) -> list[tuple[float, int]]:
        return [(sign, -1), (-sign, 1)] if turns else [(sign, 0)] * bool(sign)

    # Two windows are no further apart than the longer is long, or than two bins.
    gaps = firsts - lasts[:, None] - 1
    follows = (gaps >= 0) & (gaps <= np.maximum(np.maximum.outer(lengths, lengths), 2))
    left, right = np.nonzero(follows)
    for sign, side in signs(shape.sign if shape.has_turn else shape.direction, shape.has_turn):
        add(int(sign < 0), sign * (means[left] - means[right]), 0.0, left, right, side)
    if shape.bends:
        near = (gaps >= 0) & (gaps <= np.minimum.outer(lengths, lengths))
        left, middle = np.nonzero(near)
        pair, right = np.nonzero(near[middle] & (lengths[left, None] == lengths))
        left, middle = left[pair], middle[pair]
        share = ((centres[middle] - centres[left]) / (centres[right] - centres[left]))[:, None]
        chord = (1 - share) * means[left] + share * means[right]
        for sign, side in signs(shape.sign, shape.is_sigmoid):
            add(2 + (sign < 0), sign * (means[middle] - chord), 0.0, left, right, side)
    each = np.arange(firsts.size)
    for fault, sign, bound in zip((4, 5), (-1, 1), shape.bounds, strict=True):
        if np.isfinite(bound):
            add(fault, sign * means, sign * bound, each, each)
    return Contrasts(*map(np.concatenate, zip(*found, strict=True)))
