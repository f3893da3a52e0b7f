"""`BuildLattice` and `Interpolate` in stock operations."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_shape.model.surface import Surface


def _isotonic(lines: Any, count: int, direction: float) -> Any:
    """Along each row. A block ends where no mean up to there exceeds any mean from there on."""
    if not direction:
        return lines
    lengths = np.arange(count + 1) - np.arange(count + 1)[:, None]  # By start and stop.
    sums = pt.dot(lines, direction * np.tri(count + 1, count, -1).T)
    means = (sums[:, None] - sums[:, :, None]) / np.maximum(lengths, 1.0)
    before = pt.where(lengths > 0, means, -np.inf).max(axis=1)
    after = pt.where(lengths > 0, means, np.inf).min(axis=2)
    blocks = pt.cumsum((before <= after)[:, :-1].astype("int64"), axis=1)
    together = pt.eq(blocks[:, None], blocks[:, :, None]).astype("float64")
    return (together * lines[:, None]).sum(axis=-1) / together.sum(axis=-1)


def build_lattice(surface: Surface, coefficients: Any, level: Any, _: Any, weights: Any) -> Any:
    grid, (down, across) = (
        coefficients.reshape(surface.counts),
        zip(surface.counts, surface.directions, strict=True),
    )
    one = _isotonic(_isotonic(grid, *across).T, *down).T
    values = (one + _isotonic(_isotonic(grid.T, *down).T, *across)) / 2
    return values - (weights * values).sum() + level


def interpolate(lattice: Any, places: Any) -> Any:
    flat, width = lattice.ravel(), lattice.shape[1]
    at, down, across = places[:, 0].astype("int64"), places[:, 1], places[:, 2]
    near, far = (flat[k] + across * (flat[k + 1] - flat[k]) for k in (at, at + width))
    return near + down * (far - near)
