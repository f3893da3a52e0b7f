"""The Matérn correlation's Cholesky factor and log Z, at a fixed ν and any length scale."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from scipy.linalg import solve_triangular, toeplitz

from pymc_shape.model import graphs
from pymc_shape.model.ops import as_float64
from pymc_shape.prior import orthant
from pymc_shape.prior.matern import NUGGET, correlation_row

_SMALLEST_UNIT = 1e-12  # Of the Bessel function's argument at one lag.


def fixed_value(tensor: Any) -> float | None:
    """None if the scalar is random, or is data that may change."""
    roots = [v for v in ancestors([tensor]) if v.owner is None]
    if all(isinstance(root, Constant) for root in roots):
        return float(graphs.value_at_start(tensor, None).item())
    return None


def _correlation_row(n_knots: int, nu: float, ls: Any) -> Any:
    """By the trapezoid rule on the Bessel integral, as in `prior.matern`."""
    unit = pt.clip(np.float64(math.sqrt(2 * nu) / (n_knots - 1)) / ls, _SMALLEST_UNIT, 1e4)
    step = 2 * math.pi / (28 + 0.9 * nu)
    w = np.arange(0, math.log(2 * (45 + 3 * nu) / _SMALLEST_UNIT) + step, step)
    log_weights = np.logaddexp(nu * w, -nu * w) + math.log(step) - math.lgamma(nu)
    log_weights[0] -= math.log(2)
    x = (unit * as_float64(np.arange(1, n_knots)))[:, None]
    terms = pt.exp(np.float64(nu) * pt.log(x / 2) + log_weights - x * np.cosh(w))
    return pt.concatenate([as_float64([1 + NUGGET]), terms.sum(axis=1)])


class Correlation:
    """K = LLᵀ. Where the length scale is a constant, so is all of this."""

    def __init__(self, n_knots: int, nu: float, ls: Any) -> None:
        self.inverse_root = None
        if (length := fixed_value(ls)) is not None:
            root = np.linalg.cholesky(toeplitz(correlation_row(n_knots, nu, length)))
            self.root = as_float64(root)
            self.inverse_root = as_float64(solve_triangular(root, np.eye(n_knots), lower=True))
        else:
            lags = toeplitz(np.arange(n_knots))
            self.root = pt.linalg.cholesky(_correlation_row(n_knots, nu, ls)[lags])
        self.half_log_det = pt.log(pt.diagonal(self.root)).sum()

    def whiten(self, values: Any) -> Any:
        """Each row, if there are several."""
        if self.inverse_root is not None:
            return pt.dot(values, self.inverse_root.T)
        return pt.linalg.solve_triangular(self.root, values.T, lower=True, b_ndim=values.ndim).T


def log_orthant(n_knots: int, nu: float, ls: Any) -> Any:
    """The same piecewise cubic in the log spacing as `prior.orthant.log_orthant`."""
    grid, table = orthant.SPACING_GRID, orthant.orthant_table(n_knots)
    heights = np.log([-orthant.log_orthant(table, nu, math.exp(node)) for node in grid])
    cubics = as_float64(
        [np.polyfit(grid[i : i + 4] - grid[i], heights[i : i + 4], 3) for i in range(grid.size - 3)]
    )
    at = pt.clip(-pt.log((n_knots - 1) * ls), grid[0], grid[-1])
    first = (grid[2:-2] < at).sum()
    cubic, d = cubics[first], at - as_float64(grid)[first]
    return -pt.exp(cubic[3] + d * (cubic[2] + d * (cubic[1] + d * cubic[0])))
