"""Where `knots="auto"` puts the knots, and whether x needs them. docs/method.md gives the rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc

from pymc_shape.arrays import Floats, Ints

FINEST = 1e-60  # The narrowest cell, over the domain. A hat's height can be its inverse square.
_RANK_GAP = 0.2  # Between a value's rank and its place in the domain, both from 0 to 1.
_PILE = 3  # A pile has this many times the usual number of values in a cell,
_CHANCE = 0.01  # and is less likely than this for a uniform x.
_MOST_KERNELS = 150


@dataclass(frozen=True, eq=False)
class Spread:
    """The distinct values of x in the domain, with its two ends, and the rows at each."""

    values: Floats
    rows: Ints
    cells: int

    @classmethod
    def of(cls, x: Floats, low: float, high: float, n_knots: int) -> "Spread":
        inside = np.sort(x[(low <= x) & (x <= high)])
        values = np.concatenate([[low], inside, [high]])
        # Values are one if knots could not fit between them, as with 0.3 and 0.1 + 0.2.
        finest = np.maximum(4 * np.spacing(abs(values[1:])), 100 * FINEST * (high - low))
        starts = np.flatnonzero(np.append(True, np.diff(values) > n_knots * finest))
        rows: Any = np.diff(np.clip(starts, 1, inside.size + 1), append=inside.size + 1)
        if starts.size == 1:
            return cls(np.array([low, high]), np.array([inside.size, 0]), n_knots - 1)
        return cls(np.append(values[starts[:-1]], high), rows, n_knots - 1)

    @property
    def places(self) -> Floats:
        return (self.values - self.values[0]) / (self.values[-1] - self.values[0])

    def _followers(self) -> Ints:
        """For each value, how many more lie within one even cell after it."""
        places = self.places
        ends = np.searchsorted(places, places + (1 - 1e-9) / self.cells)
        return ends - np.arange(1, places.size + 1)

    def largest_pile(self) -> Ints:
        """The rows at each value in the fullest even cell; empty unless it is no accident."""
        places, followers, size = self.places, self._followers(), self.values.size
        first = np.flatnonzero(followers >= _PILE * (size - 1) / self.cells)
        last = first + followers[first]
        chance = bdtrc(last - first - 1, size - 2, places[last] - places[first])
        chance *= np.where((first == 0) | (last == size - 1), 1, size)  # The places it could be.
        singles = np.append(0, np.cumsum(self.rows < 2))
        replicated = singles[last + 1] == singles[first]  # As in a designed experiment.
        piles = first[(chance < _CHANCE) | replicated]
        if not piles.size:
            return self.rows[:0]
        start = piles[followers[piles].argmax()]
        return self.rows[start : start + followers[start] + 1]

    def is_uneven(self) -> bool:
        if abs(self.places - np.linspace(0, 1, self.values.size)).max() >= _RANK_GAP:
            return True
        # Piles all along the domain, such as visits at about the planned ages, are even enough.
        return bool(self.largest_pile().size > _PILE * np.median(self._followers()))


def _smooth_ranks(values: Floats) -> tuple[Floats, Floats]:
    """A grid over the domain, and on it an adaptive kernel estimate of the rank, from 0 to 1.

    Raw ranks would put their noise, and a corner at each dose, into the curve's slope.
    """
    low, high, size = values[0], values[-1], min(values.size, _MOST_KERNELS)
    centres = values[np.linspace(0, values.size - 1, size).round().astype(int)]
    # The outermost values count for more, since a tail can span decades.
    ranks = np.linspace(0, 1, size + 1)
    weights = np.diff(ranks / 2 + np.arcsin(np.sqrt(ranks)) / np.pi)

    # A kernel reaches a tenth of the values, or fewer near an end, for the same reason.
    distances, reach = np.sort(abs(centres[:, None] - centres)), max(1, round(size / 10))
    room = np.maximum(np.minimum(centres - low, high - centres), distances[:, min(3, reach)])
    bandwidths = np.minimum(1.5 * distances[:, reach], 4 * room)
    around = centres + bandwidths * np.sinh(np.linspace(-6, 6, 25))[:, None]
    grid = np.unique(np.clip([*around.ravel(), *np.linspace(low, high, 200)], low, high))

    # Student's t with 2 degrees of freedom: its tails carry knots past the edge of a cluster.
    z = (grid[:, None] - centres) / bandwidths
    masses = z / np.hypot(1, z)
    return grid, ((masses - masses[0]) / (masses[-1] - masses[0]) * weights).sum(axis=1)


def auto_knots(spread: Spread) -> Floats:
    """Half of the knots follow the ranks of x, and half cover the domain evenly."""
    values, cells = spread.values, spread.cells
    grid, ranks = _smooth_ranks(values)
    index = cells * (ranks + (grid - values[0]) / (values[-1] - values[0])) / 2
    steps = np.arange(cells + 1.0)
    spare = cells - 2 * (values.size - 1)
    if spare >= 0:
        # With a knot on each value and one between, the curve can jump from any value to the next.
        wanted = np.interp(values, grid, index)
        excess = np.append(0, np.cumsum(np.maximum(np.diff(wanted) - 2, 1e-9)))
        given = 2 * np.arange(values.size) + np.round(spare * excess / excess[-1])
        steps = np.interp(steps, given, wanted)
    return np.concatenate([values[:1], np.interp(steps[1:-1], index, grid), values[-1:]])
