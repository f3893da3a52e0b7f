"""Where tables of cubics turn, and where they first reach a value. t is on the unit scale."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.shapes import Shape

_ROUNDING = 4 * np.finfo(np.float64).eps


class Stretch(NamedTuple):
    """A part of each draw that only rises (1) or falls (-1). Its ends are columns of t."""

    direction: int
    start: Floats
    end: Floats


def _cubic(rows: Floats, d: Floats) -> Floats:
    return rows[..., 0] + d * (rows[..., 1] + d * (rows[..., 2] + d * rows[..., 3]))


def _rows(tables: Floats) -> tuple[Floats, Floats, Floats]:
    """The t at each row's origin, and the least and greatest distance from it in that row."""
    count = tables.shape[1] - 2
    lows, highs = np.append(-np.inf, np.zeros(count + 1)), np.full(count + 2, 1 / count)
    highs[0], highs[-1] = 0.0, np.inf
    return np.append(0, np.arange(count + 1) / count), lows, highs


def _piece_ends(rows: Floats, highs: Floats, may_turn: bool) -> Floats:
    """Distances along each row, of shape (draws, rows, pieces), that end its monotone pieces."""
    ends = np.broadcast_to(highs[:, None], (*rows.shape[:2], 1))
    if not may_turn:
        return ends
    a, b, c = 3 * rows[..., 3], 2 * rows[..., 2], rows[..., 1]
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = np.stack([q / a, c / q], axis=-1)
    roots = np.where((roots > 0) & (roots < ends), roots, ends)
    return np.concatenate([np.sort(roots), ends], axis=-1)


def values_of(tables: Floats, t: Floats) -> Floats:
    """At a column of t, without any clip."""
    origins = _rows(tables)[0]
    row = np.searchsorted(origins[1:], t, side="right")
    return _cubic(tables[np.arange(len(tables))[:, None], row], t - origins[row])


def highest_point(tables: Floats) -> Floats:
    """As a column of t. One at an end of the domain is infinite, as the curve goes on rising."""
    cells, highs = tables[:, 1:-1], _rows(tables)[2][1:-1]
    inside = np.pad(_piece_ends(cells, highs, True), ((0, 0), (0, 0), (1, 0)))
    best = _cubic(cells[:, :, None], inside).reshape(len(cells), -1).argmax(axis=1)
    cell, part = np.divmod(best, inside.shape[-1])
    t = cell / cells.shape[1] + inside[np.arange(len(cells)), cell, part]
    return np.select([t > 1 - _ROUNDING, t == 0], [np.inf, -np.inf], t)[:, None]


def first_crossings(tables: Floats, targets: Floats, shape: Shape, stretch: Stretch) -> Floats:
    """The first t in its stretch at which each draw reaches each of its targets, or NaN."""
    # Mirrored if need be, so that the curve rises.
    tables, targets = stretch.direction * tables, stretch.direction * targets
    lower, upper = sorted(stretch.direction * bound for bound in shape.bounds)
    origins, lows, highs = _rows(tables)
    first, last = (np.clip(t - origins, lows, highs) for t in stretch[1:])
    # A relaxed constraint lets a draw turn back inside a cell, where its slope is zero.
    ends = _piece_ends(tables, highs, shape.sharpness is not None)
    ends = np.clip(ends, first[..., None], last[..., None])
    start = np.clip(values_of(tables, stretch.start), lower, upper)
    heights = _cubic(tables[:, :, None], ends)
    heights = np.clip(np.where((first < last)[..., None], heights, start[..., None]), lower, upper)
    heights = np.maximum.accumulate(heights.reshape(len(tables), -1), axis=1)
    # Without slack, rounding could move the answer from one end of a plateau to the other.
    slack = _ROUNDING * np.maximum(abs(start), abs(heights[:, -1:]))
    piece = np.array(list(map(np.searchsorted, heights, targets - slack)))
    missed = (piece == heights.shape[1]) | (start > targets + slack)

    draw = np.arange(len(tables))[:, None]
    row, part = np.divmod(np.where(missed, 0, piece), ends.shape[-1])
    # The row's earlier pieces lie wholly below the target.
    cubics, left, right = tables[draw, row], first[draw, row], ends[draw, row, part]
    for _ in range(60):
        middle = (left + right) / 2
        reached = _cubic(cubics, middle) >= targets
        left, right = np.where(reached, left, middle), np.where(reached, middle, right)
    t = np.minimum(origins[row] + right, stretch.end)
    return np.where(missed, np.nan, np.where(start >= targets - slack, stretch.start, t))
