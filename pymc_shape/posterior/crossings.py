"""Where tables of cubics turn, and where they first reach a value. t is on the unit scale."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.prior.shapes import Shape

_ROUNDING = 4 * np.finfo(np.float64).eps


class Stretch(NamedTuple):
    """A part of each draw that only rises (1) or falls (-1). Its ends are columns of t."""

    direction: int
    start: Floats
    end: Floats


def _cubic(rows: Floats, d: Floats) -> Floats:
    return rows[..., 0] + d * (rows[..., 1] + d * (rows[..., 2] + d * rows[..., 3]))


def _piece_ends(cells: Floats, may_turn: bool) -> Floats:
    """Distances into each cell, of shape (draws, cells, pieces), that end its monotone pieces."""
    width = 1.0 / cells.shape[1]
    ends = np.full((*cells.shape[:2], 1), width)
    if not may_turn:
        return ends
    a, b, c = 3 * cells[..., 3], 2 * cells[..., 2], cells[..., 1]
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = np.stack([q / a, c / q], axis=-1)
    roots = np.where((roots > 0) & (roots < width), roots, width)
    return np.concatenate([np.sort(roots), ends], axis=-1)


def values_of(tables: Floats, t: Floats) -> Floats:
    """At a column of t in [0, 1], without any clip."""
    count = tables.shape[1] - 2
    cell = np.floor(t * count).astype(int)  # At t = 1, this finds the row beyond the domain.
    return _cubic(tables[np.arange(len(tables))[:, None], cell + 1], t - cell / count)


def highest_point(tables: Floats) -> Floats:
    """As a column of t."""
    cells = tables[:, 1:-1]
    inside = np.pad(_piece_ends(cells, True), ((0, 0), (0, 0), (1, 0)))
    best = _cubic(cells[:, :, None], inside).reshape(len(cells), -1).argmax(axis=1)
    cell, part = np.divmod(best, inside.shape[-1])
    t = cell / cells.shape[1] + inside[np.arange(len(cells)), cell, part]
    return np.where(t > 1 - _ROUNDING, 1.0, t)[:, None]


def first_crossings(tables: Floats, targets: Floats, shape: Shape, stretch: Stretch) -> Floats:
    """The first t in its stretch at which each draw reaches each of its targets, or NaN."""
    # Mirrored if need be, so that the curve rises.
    tables, targets = stretch.direction * tables, stretch.direction * targets
    lower, upper = sorted(stretch.direction * bound for bound in shape.bounds)
    cells, count = tables[:, 1:-1], tables.shape[1] - 2
    first, last = (np.clip(t - np.arange(count) / count, 0, 1 / count) for t in stretch[1:])
    # A relaxed constraint lets a draw turn back inside a cell, where its slope is zero.
    ends = _piece_ends(cells, shape.sharpness is not None)
    ends = np.clip(ends, first[..., None], last[..., None])
    start = np.clip(values_of(tables, stretch.start), lower, upper)
    heights = np.where((first < last)[..., None], _cubic(cells[:, :, None], ends), start[..., None])
    heights = np.maximum.accumulate(np.clip(heights, lower, upper).reshape(len(cells), -1), axis=1)
    # Without slack, rounding could move the answer from one end of a plateau to the other.
    slack = _ROUNDING * np.maximum(abs(start), abs(heights[:, -1:]))
    piece = np.array(list(map(np.searchsorted, heights, targets - slack)))
    missed = (piece == heights.shape[1]) | (start > targets + slack)

    draw = np.arange(len(cells))[:, None]
    cell, part = np.divmod(np.where(missed, 0, piece), ends.shape[-1])
    # The cell's earlier pieces lie wholly below the target.
    rows, left, right = cells[draw, cell], first[draw, cell], ends[draw, cell, part]
    for _ in range(50):
        middle = (left + right) / 2
        reached = _cubic(rows, middle) >= targets
        left, right = np.where(reached, left, middle), np.where(reached, middle, right)
    t = np.minimum(cell / count + right, stretch.end)
    return np.where(missed, np.nan, np.where(start >= targets - slack, stretch.start, t))
