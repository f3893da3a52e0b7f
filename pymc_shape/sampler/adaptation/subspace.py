"""Sets of directions in q that are orthonormal under the prior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.covariance import Covariance, curve_slices, multiply_rows

SMOOTH_MODES = 24


@dataclass
class Subspace:
    """Directions U = AP with APAᵀ = I: each is one prior sd long, and moves one curve or scalar."""

    duals: Floats  # A
    directions: Floats  # U

    @classmethod
    def of_independent_entries(cls, covariance: Covariance) -> "Subspace":
        sd, first = np.sqrt(covariance.variances), covariance.starts[-1]
        units = np.eye(sd.size - first, sd.size, first)
        return cls(units / sd, units * sd)

    @classmethod
    def of_smooth_modes(cls, covariance: Covariance) -> "Subspace":
        """The directions that data usually inform most, for when a search would cost too much."""
        space = cls.of_independent_entries(covariance)
        for part in curve_slices(covariance):
            grid = np.linspace(0, np.pi, part.stop - part.start)
            seeds = np.zeros((SMOOTH_MODES + 1, covariance.variances.size))
            seeds[:-1, part] = np.cos(np.outer(np.arange(SMOOTH_MODES), grid))
            seeds[-1, part.stop - 1] = 1.0
            space.extend(covariance, part, seeds)
        return space

    def add_curve(self, covariance: Covariance, part: slice) -> None:
        """Add all the directions of one curve, which has none yet."""
        duals = np.eye(part.stop - part.start, covariance.variances.size, part.start)
        root, directions = np.linalg.cholesky(multiply_rows(covariance, duals)[:, part]), 0 * duals
        duals[:, part], directions[:, part] = dtrtri(root, lower=True)[0], root.T
        self.duals = np.vstack([self.duals, duals])
        self.directions = np.vstack([self.directions, directions])

    def extend(self, covariance: Covariance, part: slice, seeds: Floats) -> None:
        """Grow the span of the duals by one curve's `part` of `seeds`."""
        rows = np.zeros(seeds.shape)
        rows[:, part] = seeds[:, part]
        # Twice, because the first pass loses accuracy on nearly dependent rows.
        for floor in (1e-12, 0.25):
            norms = np.sum(rows * multiply_rows(covariance, rows), axis=1)
            rows = rows[norms > 0] / np.sqrt(norms[norms > 0, None])
            rows -= (rows @ self.directions.T) @ self.duals
            values, vectors = np.linalg.eigh(rows @ multiply_rows(covariance, rows).T)
            rows = (vectors[:, values > floor] / np.sqrt(values[values > floor])).T @ rows
        self.duals = np.vstack([self.duals, rows])
        self.directions = np.vstack([self.directions, multiply_rows(covariance, rows)])
