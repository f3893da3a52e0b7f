"""HK and HKHᵀ for each curve, which cost more than anything else that depends on θ.

They are kept for two kernels or patterns of signs, so that a rejected proposal loses nothing.
"""

import numpy as np

from pymc_shape.arrays import Bools, Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.simd import ROWS
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import copy, dot_rows, equal
from pymc_shape.numerics.prior.correlation import multiply
from pymc_shape.numerics.prior.covariance import Covariance


class Projections(Struct):
    """The first index is the slot. The independent entries count as one more curve, in slot 0."""

    starts: Ints  # Of each curve in q, and then q's length.
    slots: Ints  # Which slot each curve is using.
    products: Floats  # HK, for all curves side by side.
    grams: Floats  # HKHᵀ by curve, in the upper triangle at least.
    kernels: Floats  # The kernel by curve for which those hold; NaN if none.
    visible: Bools  # And the columns that H had.


def make_projections(design: Floats, covariance: Covariance) -> Projections:
    (rank, size), count = design.shape, covariance.starts.size
    products, grams = np.zeros((2, rank, size)), np.zeros((2, count, rank, rank))
    starts, slots = np.append(covariance.starts, size), np.zeros(count, dtype=np.int64)
    kernels, visible = np.full((2, count, 4), np.nan), np.ones((2, size), bool)
    return Projections(starts, slots, products, grams, kernels, visible)


@jitable
def project(
    projections: Projections, c: int, covariance: Covariance, design: Floats, visible: Bools
) -> bool:
    """Bring one curve's products in line with the other arguments. True if that changed them."""
    kernel, used = covariance.correlations.kernels[c], projections.slots[c]
    start, stop = projections.starts[c], projections.starts[c + 1]
    for slot in (used, 1 - used):
        same = equal(kernel, projections.kernels[slot, c])
        if same and equal(visible[start:stop], projections.visible[slot][start:]):
            projections.slots[c] = slot
            return slot != used

    slot = used if np.isnan(projections.kernels[used, c, 0]) else 1 - used
    products, gram = projections.products[slot], projections.grams[slot, c]
    for i in range(design.shape[0]):
        multiply(covariance.correlations, c, design[i][start:], products[i][start:])
    for i in range(design.shape[0]):
        corner = max(0, min(i, design.shape[0] - ROWS))
        dot_rows(design[corner:], start, products[i][start:stop], gram[i][corner:])
    projections.slots[c] = slot
    copy(kernel, projections.kernels[slot, c])
    copy(visible[start:stop], projections.visible[slot][start:])
    return True


@jitable
def project_independent(
    projections: Projections, covariance: Covariance, design: Floats, visible: Bools
) -> bool:
    """As `project`, for the independent entries. An offset among them may be rectified."""
    start, last = projections.starts[-2], projections.slots.size - 1
    if projections.kernels[0, last, 0] == 0.0 and equal(
        visible[start:], projections.visible[0][start:]
    ):
        return False
    products, gram = projections.products[0], projections.grams[0, last]
    for i in range(design.shape[0]):
        for k in range(start, visible.size):
            products[i, k] = design[i, k] * covariance.variances[k]
        dot_rows(design, start, products[i][start:], gram[i])
    projections.kernels[0, last, 0] = 0.0
    copy(visible[start:], projections.visible[0][start:])
    return True
