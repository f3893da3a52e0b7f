"""log Z, the probability that every coefficient of the untruncated prior is positive.

It depends on the smoothness, on the knots' spacing in length scales and on their number.
`orthant_table.npy` holds it on a grid of the three; `examples/build_orthant_table.py` makes that.
"""

import math
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS

TABLE_PATH = Path(__file__).with_name("orthant_table.npy")

# The offset lets a logarithmic grid reach smoothness 0, where the knots are independent.
SMOOTHNESS_OFFSET = 0.05
SMOOTHNESS_GRID = np.linspace(
    math.log(SMOOTHNESS_OFFSET), math.log(MAX_SMOOTHNESS + SMOOTHNESS_OFFSET), 21
)
SPACING_GRID = np.concatenate(
    [
        np.linspace(-14.0, -7.7, 8),
        np.linspace(-7.0, -1.5, 12),
        np.linspace(-1.2, 1.8, 16),
        [2.1, 2.5, 3.0],
    ]
)
KNOT_GRID = np.unique(np.round(np.geomspace(1, 10_000, 48)))
TABLE_SHAPE = SMOOTHNESS_GRID.size, SPACING_GRID.size
NO_TABLE = np.empty((0, 0))


@jitable
def _cubic_weights(grid: Floats, at: float, weights: Floats) -> int:
    """Lagrange weights on the four nodes around `at`; returns the first node's index."""
    at = min(max(at, grid[0]), grid[grid.size - 1])
    first = 0
    while first < grid.size - 4 and grid[first + 2] < at:
        first += 1
    for i in range(4):
        weights[i] = 1.0
        for j in range(4):
            if j != i:
                weights[i] *= (at - grid[first + j]) / (grid[first + i] - grid[first + j])
    return first


@cache
def _whole_table() -> Floats:
    return np.load(TABLE_PATH).astype(np.float64)


@lru_cache(maxsize=64)
def orthant_table(n_knots: int) -> Floats:
    """log(-log Z) over (smoothness, spacing), the scale on which it is nearly linear."""
    weights = np.empty(4)
    first = _cubic_weights(KNOT_GRID, n_knots, weights)
    return np.log(-_whole_table()[:, :, first : first + 4] @ weights)


@entry_point
def log_orthant(table: Floats, smoothness: float, spacing: float) -> float:
    """Interpolate log Z in the `orthant_table` for some number of knots; 0 for `NO_TABLE`."""
    if table.size == 0:
        return 0.0
    weights = np.empty(8)
    first = _cubic_weights(SMOOTHNESS_GRID, math.log(smoothness + SMOOTHNESS_OFFSET), weights[:4])
    second = _cubic_weights(SPACING_GRID, math.log(spacing), weights[4:])
    total = 0.0
    for i in range(4):
        for j in range(4):
            total += weights[i] * weights[4 + j] * table[first + i, second + j]
    return -math.exp(total)
