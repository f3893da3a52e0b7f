"""The coefficients' prior in stock operations, at a fixed ν and any length scale."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import toeplitz

from pymc_shape.model.correlation import Correlation
from pymc_shape.model.distribution import CoefficientsRV
from pymc_shape.model.graphs import fixed_value
from pymc_shape.model.ops import as_float64
from pymc_shape.model.surface_prior import LatticeRV
from pymc_shape.numerics.prior import orthant
from pymc_shape.numerics.prior.matern import NUGGET
from pymc_shape.numerics.prior.support import Support

_SMALLEST_UNIT = 1e-12  # Of the Bessel function's argument at one lag.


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


def _log_orthant(n_knots: int, nu: float, ls: Any) -> Any:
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


class StockCorrelation(Correlation):
    @property
    def smoothness(self) -> float:
        value = fixed_value(self.nu)
        assert value is not None
        return value

    def learned_root(self) -> Any:
        row = _correlation_row(self.n_knots, self.smoothness, self.ls)
        return pt.linalg.cholesky(row[toeplitz(np.arange(self.n_knots))])

    def log_normaliser(self, support: Support) -> Any:
        if not support.normalized:
            return self.half_log_det
        return self.half_log_det + _log_orthant(self.n_knots, self.smoothness, self.ls)


class PortableCoefficientsRV(CoefficientsRV):
    """The same distribution, which our steps do not claim."""

    is_portable = True
    correlation = StockCorrelation


class PortableLatticeRV(LatticeRV):
    is_portable = True
    correlation = StockCorrelation


PORTABLE = {CoefficientsRV: PortableCoefficientsRV, LatticeRV: PortableLatticeRV}
