"""The region in which a curve's coefficients may lie."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_shape.arrays import Bools, Floats

EXTRA_SCALE = 10.0  # The prior standard deviation of a slope or an offset, in amplitudes.


@dataclass(frozen=True)
class Support:
    """One curve's walls, and how its prior departs from Normal(0, τ²K).

    After the knots come any *extra* coefficients: slopes, and an offset.
    """

    n_knots: int
    lower: Floats  # Per coefficient; infinite where there is no wall.
    upper: Floats
    rectified: Bools  # Those of which the curve ignores negative values.
    rise: Floats
    top: float = math.inf  # A limit on `rise @ coefficients`.
    extra_sd: float = 0.0  # The offset's prior sd if that is fixed; 0 if it follows the amplitude.
    sharpness: float = math.inf
    normalized: bool = False  # Whether the density divides by the orthant probability.
    n_columns: int = 0  # Of a surface's lattice, whose knots come row by row.
    has_kinks: bool = False  # Whether the curve has any in its coefficients, other than at 0.
    mirror: tuple[int, ...] = ()  # If sampling needs it, their order when read from the other end.

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def kernel_size(self) -> int:
        """A kernel is ν and ℓ for each input."""
        return 4 if self.n_columns else 2

    @property
    def scaled(self) -> int:
        """How many leading coefficients have a prior that scales with the amplitude."""
        return self.size - (self.extra_sd > 0)

    @property
    def has_walls(self) -> bool:
        return bool(np.isfinite([*self.lower, *self.upper, self.top]).any())

    @property
    def has_walled_knots(self) -> bool:
        return bool(np.isfinite([self.lower[0], self.upper[0], self.top]).any())

    @property
    def floor(self) -> Floats:
        """The curve sees the larger of this and each coefficient."""
        return np.where(self.rectified, 0.0, -np.inf)

    def start(self, amplitude: Any, minimum: Callable[..., Any] = np.minimum) -> Any:
        """A point well inside the walls. With a symbolic `minimum`, `amplitude` may be symbolic."""
        lean = np.where(np.isfinite(self.upper), -1.0 * np.isinf(self.lower), 1.0)
        for i in range(self.n_knots, self.size):
            if self.lower[i] != 0:
                lean[i] = -2.0 if self.top == 0 else -0.5 * (i >= self.scaled)
            elif i >= self.scaled:
                lean[i] = 0.25
        room = self.extra_sd or self.top or math.inf
        return 0.5 * minimum(amplitude, np.float64(room)) * lean
