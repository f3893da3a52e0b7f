"""The region in which a curve's coefficients may lie."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats

EXTRA_SCALE = 10.0  # The prior standard deviation of s, in amplitudes.


@dataclass(frozen=True)
class Support:
    """One curve's walls, and how its prior departs from Normal(0, τ²K)."""

    n_knots: int
    lower: Floats  # Per coefficient; infinite where there is no wall.
    upper: Floats
    top: float = math.inf  # A limit on `rise @ coefficients`.
    extra_sd: float = 0.0  # The prior sd of s if that is fixed; 0 if it follows the amplitude.
    rectified: int = 0  # The curve ignores negative values among this many leading coefficients.
    sharpness: float = math.inf
    normalized: bool = False  # Whether the density divides by the orthant probability.

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def scaled(self) -> int:
        """How many leading coefficients have a prior that scales with the amplitude."""
        return self.size - (self.extra_sd > 0)

    @property
    def has_walls(self) -> bool:
        return bool(np.isfinite([*self.lower, *self.upper, self.top]).any())

    @property
    def rise(self) -> Floats:
        """Weights that give the high end of a monotone curve with bounds: s + Ψξ at t = 1."""
        weights = np.ones(self.size)
        weights[: self.n_knots] = 1.0 / (self.n_knots - 1)
        weights[[0, self.n_knots - 1]] /= 2
        return weights

    def start(self, amplitude: Any, minimum: Callable[..., Any] = np.minimum) -> Any:
        """A point well inside the walls. With a symbolic `minimum`, `amplitude` may be symbolic."""
        lean = np.where(np.isfinite(self.upper), -1.0 * np.isinf(self.lower), 1.0)
        if self.size > self.n_knots and self.lower[-1] != 0:
            lean[-1] = -2.0 if self.top == 0 else -0.5 * (self.extra_sd > 0)
        return 0.5 * minimum(amplitude, np.float64(self.extra_sd or math.inf)) * lean
