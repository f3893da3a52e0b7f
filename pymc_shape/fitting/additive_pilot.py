"""A quick least-squares estimate of a sum of terms, each a broken line or a bilinear surface."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymc_shape.arrays import Floats
from pymc_shape.model.sums import CURVE, LINEAR, POOLED, SURFACE

MOST_KNOTS, ROWS_PER_KNOT = 12, 8
POOLING = 3.0  # In rows. A level with fewer would otherwise follow its own noise.
_RIDGE = 1e-6  # Likewise. It splits the mean among the terms.
_RIDGES = {POOLED: POOLING, SURFACE: 0.01}  # A corner of a surface may have no rows.


class AdditivePilot(NamedTuple):
    level: float
    lines: list[tuple[Floats, ...]]  # By term: positions for each input, and its values there.
    parts: list[Floats]  # By term: its values at the rows, with mean 0.
    residuals: Floats  # Widened for the degrees of freedom that were used.

    @property
    def mean(self) -> Floats:
        return self.level + np.sum(self.parts, axis=0)


def _knots(kind: str, positions: Floats, count: int) -> Floats:
    if kind in (CURVE, SURFACE):
        count = count if kind == CURVE else 1 + count // 2
        return np.unique(np.quantile(np.unique(positions), np.linspace(0, 1, count)))
    ends = [positions.min(), positions.max()]
    return np.unique(ends if kind == LINEAR else positions).astype(float)


def _hats(knots: Floats, positions: Floats) -> sparse.csr_array:
    share, cell = np.modf(np.interp(positions, knots, np.arange(knots.size)))
    rows = np.tile(np.arange(positions.size), 2)
    columns = np.r_[cell, np.minimum(cell + 1, knots.size - 1)].astype(int)
    return sparse.csr_array(
        (np.r_[1 - share, share], (rows, columns)), (positions.size, knots.size)
    )


def _design(knots: list[Floats], positions: Floats) -> sparse.csr_array:
    """One term's hats; for a surface, the products of those along its inputs."""
    if len(knots) == 1:
        return _hats(knots[0], positions)
    first, second = map(_hats, knots, positions.T)
    wide = sparse.kron(first, np.ones((1, knots[1].size)), "csr")
    return sparse.csr_array(wide.multiply(sparse.hstack([second] * knots[0].size, "csr")))


def fit_additive(
    kinds: list[str], positions: list[np.ndarray], y: Floats, weights: Floats
) -> AdditivePilot:
    """By term, its kind and its positions at the rows. A factor's are its integer codes."""
    count = int(np.clip(y.size // (ROWS_PER_KNOT * len(kinds)), 2, MOST_KNOTS))
    knots = [
        [_knots(kind, own, count) for own in np.atleast_2d(columns.T)]
        for kind, columns in zip(kinds, positions, strict=True)
    ]
    hats = list(map(_design, knots, positions))
    sizes = [each.shape[1] for each in hats]
    design, level = sparse.hstack(hats, "csr"), np.average(y, weights=weights)
    weighted = design.T @ sparse.diags_array(weights / weights.mean())
    gram = weighted @ design
    ridges = np.repeat([_RIDGES.get(kind, _RIDGE) for kind in kinds], sizes)
    solved = spsolve((gram + sparse.diags_array(ridges)).tocsc(), weighted @ (y - level))
    used = np.sum(gram.diagonal() / (gram.diagonal() + ridges)) - len(kinds) + 1
    residuals = (y - level - design @ solved) / np.sqrt(max(1 - used / y.size, 0.1))
    lines, parts = [], []
    for at, own, values in zip(knots, hats, np.split(solved, np.cumsum(sizes)[:-1]), strict=True):
        part = own @ values
        mean = part.mean()
        level += mean
        lines.append((*at, values - mean))
        parts.append(part - mean)
    return AdditivePilot(float(level), lines, parts, residuals)
