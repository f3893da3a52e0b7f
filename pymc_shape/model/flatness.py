"""The prior probability that a curve with plateaus is flat, which its record keeps."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.arrays import Bools, Floats
from pymc_shape.model import graphs
from pymc_shape.model.ops import as_float64
from pymc_shape.numerics.prior.matern import is_valid_kernel
from pymc_shape.numerics.prior.orthant import log_orthant, orthant_table
from pymc_shape.numerics.prior.shapes import Shape

DRAWS = 400  # Of a learned kernel. They leave an error of about 3%, less than the table's own.


def can_be_flat(shape: Shape) -> bool:
    """Whether the curve ignores all its knots and slopes while they are below 0."""
    return bool(shape.support.rectified[: shape.n_knots + shape.n_slopes].all())


def is_flat(shape: Shape, coefficients: Floats) -> Bools:
    """By row. A sigmoid's excesses do nothing without curvature."""
    knots, slopes = np.split(coefficients[:, : shape.n_knots + shape.n_slopes], [shape.n_knots], 1)
    return np.hstack([knots, slopes[:, -1:]]).max(axis=1) <= 0


def prior_of_flat(shape: Shape, nu: Any, ls: Any) -> float | None:
    """By symmetry, the mean of Z, halved for any slope. None if ν or ℓ has no proper prior."""
    if not can_be_flat(shape):
        return None
    kernel = [as_float64(nu), as_float64(ls)]
    if not any(map(graphs.is_random, kernel)):
        kernels = np.array([[graphs.value_at_start(part, None) for part in kernel]])
    else:
        try:
            kernels = np.column_stack(pm.draw(kernel, DRAWS, random_seed=0, mode="FAST_COMPILE"))
        except NotImplementedError:
            return None
    table, cells = orthant_table(shape.n_knots), shape.n_knots - 1
    logs = [log_orthant(table, k[0], 1 / (cells * k[1])) for k in kernels if is_valid_kernel(k)]
    return float(f"{np.mean(np.exp(logs)) / (1 + shape.bends):.4g}") if logs else None
