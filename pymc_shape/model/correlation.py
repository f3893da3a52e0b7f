"""A curve's correlation matrix K, in a model's graph."""

from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.blockwise import Blockwise
from scipy.linalg import solve_triangular, toeplitz

from pymc_shape.arrays import Floats
from pymc_shape.model.graphs import fixed_value
from pymc_shape.model.ops import KernelRoot, PriorTerms, as_float64
from pymc_shape.numerics.prior import kronecker
from pymc_shape.numerics.prior.matern import correlation_row
from pymc_shape.numerics.prior.orthant import NO_TABLE, orthant_table
from pymc_shape.numerics.prior.support import Support

MAX_DENSE_KNOTS = 2_000
_TYPICAL_KERNEL = 0.75, 0.4


def _lattice_terms(n_knots: int) -> Floats:
    rows, columns = np.indices((n_knots, n_knots))
    return kronecker.added(rows, columns, n_knots)


@lru_cache(maxsize=4)
def _factors(n_knots: int, nu: float, ls: float, in_lattice: bool) -> tuple[Floats, Floats, Floats]:
    """L, its inverse, and the rotation that turns its columns into K's eigenvectors."""
    matrix = toeplitz(correlation_row(n_knots, nu, ls))
    root = np.linalg.cholesky(matrix + _lattice_terms(n_knots) if in_lattice else matrix)
    return root, solve_triangular(root, np.eye(n_knots), lower=True), np.linalg.svd(root)[2].T


def toeplitz_terms(values: Any, nu: Any, ls: Any, support: Support, walled: bool) -> Any:
    """ξᵀK⁻¹ξ and log|K|/2 + log Z, by Durbin's recursion, which forms no matrix."""
    table = orthant_table(support.n_knots) if support.normalized else NO_TABLE
    op = Blockwise(PriorTerms(walled)) if values.ndim > 1 or nu.ndim else PriorTerms(walled)
    terms = op(values, nu, ls, as_float64(table))
    return terms[..., 0], terms[..., 1]


class Correlation:
    """K = RRᵀ, where R is its Cholesky factor L times a rotation. Methods act on the last axis.

    R's columns are about K's eigenvectors, of which data inform only the first few. So the whitened
    coefficients are nearly independent in the posterior too. `in_lattice` makes K one input's
    factor of a surface's covariance.
    """

    def __init__(self, n_knots: int, nu: Any, ls: Any, in_lattice: bool = False) -> None:
        self.n_knots, self.nu, self.ls = n_knots, nu, ls
        kernel = fixed_value(nu), fixed_value(ls)
        self.is_fixed = None not in kernel
        root, self.inverse, self.rotation = _factors(
            n_knots, *(kernel if self.is_fixed else _TYPICAL_KERNEL), in_lattice
        )
        self.root = root if self.is_fixed else self.learned_root()
        if in_lattice and not self.is_fixed:
            self.root = pt.linalg.cholesky(self.root @ self.root.T + _lattice_terms(n_knots))
        self.half_log_det = pt.log(pt.diagonal(as_float64(self.root))).sum()

    def learned_root(self) -> Any:
        return KernelRoot()(np.zeros(self.n_knots), self.nu, self.ls)

    def log_normaliser(self, support: Support) -> Any:
        """log|K|/2 + log Z."""
        return toeplitz_terms(np.zeros(self.n_knots), self.nu, self.ls, support, False)[1]

    def colour(self, white: Any) -> Any:
        if self.is_fixed:
            return pt.dot(white, as_float64((self.root @ self.rotation).T))
        return pt.dot(pt.dot(white, as_float64(self.rotation.T)), self.root.T)

    def whiten(self, values: Any) -> Any:
        if self.is_fixed:
            return pt.dot(values, as_float64(self.inverse.T @ self.rotation))
        columns = values.reshape((-1, self.n_knots)).T
        solved = pt.linalg.solve_triangular(self.root, columns, lower=True, b_ndim=2)
        return pt.dot(solved.T, as_float64(self.rotation)).reshape(values.shape)
