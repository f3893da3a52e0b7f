"""Rebuild the table of orthant probabilities that ships in the package (about 40 CPU minutes)."""

import math
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from orthant_estimate import estimate_log_orthant
from threadpoolctl import threadpool_limits

from pymc_shape.numerics.prior import orthant


def entry(index: tuple[int, int]) -> np.ndarray:
    """log Z at every number of knots in the grid, for one smoothness and spacing."""
    if index[0] == 0:
        return -orthant.KNOT_GRID * math.log(2)
    smoothness = math.exp(orthant.SMOOTHNESS_GRID[index[0]]) - orthant.SMOOTHNESS_OFFSET
    spacing = math.exp(orthant.SPACING_GRID[index[1]])
    n_knots = int(np.clip(80 / spacing, 64, 10_000))
    particles = int(np.clip(6e7 / n_knots, 10_000, 150_000))
    rng = np.random.default_rng(index)
    with threadpool_limits(1):
        found = estimate_log_orthant(smoothness, spacing, n_knots, particles, rng, floor=-80)
        # Few knots are cheap, and the most used: estimate them again with more particles.
        if len(found) > 600:
            start = estimate_log_orthant(smoothness, spacing, 256, 80_000, rng)
            found = np.concatenate([start, found[256:] - found[255] + start[-1]])
    # Over many length scales, log Z falls by the same amount with each further knot.
    half = len(found) // 2
    slope = (found[-1] - found[half]) / (len(found) - 1 - half)
    known = np.minimum(orthant.KNOT_GRID, len(found)).astype(int)
    return found[known - 1] + slope * (orthant.KNOT_GRID - known)


if __name__ == "__main__":
    shape = len(orthant.SMOOTHNESS_GRID), len(orthant.SPACING_GRID)
    with ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(entry, product(*map(range, shape)))))
    np.save(orthant.TABLE_PATH, table.reshape(*shape, -1).astype(np.float32))
