"""A quick estimate of the curve, which `fit`'s knots follow. See docs/how-fit-decides.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.families import on_link_scale
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.scatter import from_neighbours
from pymc_shape.fitting.trend import fit_trend
from pymc_shape.model.curve import Curve
from pymc_shape.model.families import FAMILIES
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape
from pymc_shape.numerics.prior.spacing import FINEST

MOST_BINS = 256
CLEAR = 3.0  # Standard errors. A smaller change is taken for noise.
FOLLOWING = 0.7  # The share of the knots that follow the pilot.
BLUR = 1.5  # In knots, or in cells of GRID if those are finer.
GRID = np.linspace(0, 1, 50)  # Of t, for the trend.
_MEDIAN_SQUARE = 0.455  # Of a standard Normal.


class Points(NamedTuple):
    t: Floats
    y: Floats  # On the scale of the link.
    precisions: Floats

    def merged(self, starts: Ints) -> "Points":
        totals = np.add.reduceat(self.precisions, starts)
        t, y = (np.add.reduceat(self.precisions * own, starts) / totals for own in self[:2])
        return Points(t, y, totals)


def _bins(seen: Observations, t: Floats) -> Points:
    """Means over neighbouring values of t, whose precisions allow for the scatter around them."""
    family, rows = seen.family, np.flatnonzero(abs(t - 0.5) <= 0.5)
    rows = rows[np.argsort(t[rows])]
    starts = np.flatnonzero(np.diff(t[rows], prepend=-1.0) > 1e-9)
    starts = starts[:: 1 + starts.size // MOST_BINS]
    y, least = on_link_scale(seen)[rows], np.zeros(starts.size)
    if family == "student_t":
        y = ndimage.median_filter(y, 5, mode="mirror")
    weights = seen.relative_precisions * seen.trials * seen.exposure
    bins = Points(t[rows], y, weights[rows]).merged(starts)
    if starts.size < 3:
        return bins
    if FAMILIES[family].link != "identity" and family not in ("gamma", "beta"):
        names = "y", "trials", "exposure"
        sums = {name: np.add.reduceat(getattr(seen, name)[rows], starts) for name in names}
        bins = bins._replace(y=on_link_scale(replace(seen, **sums)))  # type: ignore[arg-type]
        rarer = np.minimum(sums["y"], sums["trials"] - sums["y"])
        least = 1 / (0.5 + (rarer if FAMILIES[family].link == "logit" else sums["y"]))
    matrix = from_neighbours(bins.t)
    squares = np.pad((matrix @ bins.y) ** 2 / (matrix**2 @ (1 / bins.precisions)), 1, "edge")
    typical = np.maximum(ndimage.median_filter(squares, 31), np.median(squares)) / _MEDIAN_SQUARE
    least = np.maximum(least, (1e-6 * np.ptp(bins.y)) ** 2)
    return bins._replace(precisions=1 / np.maximum(typical / bins.precisions, least))


def _isotonic(points: Points, part: slice, rising: bool) -> tuple[float, Ints]:
    """The misfit of a monotone regression, and where its level stretches start."""
    y, weights = points.y[part], points.precisions[part]
    found = optimize.isotonic_regression(y, weights=weights, increasing=rising)
    return weights @ (found.x - y) ** 2, part.start + found.blocks[:-1]


def _steps(bins: Points, shape: Shape) -> Points:
    """The best steps of this shape, less those that noise could explain."""
    rising, size = shape.sign > 0, bins.t.size
    fits = [
        [_isotonic(bins, slice(0, turn), rising), _isotonic(bins, slice(turn, size), not rising)]
        for turn in range(1, size * shape.has_turn)
    ] or [[_isotonic(bins, slice(0, size), rising)]]
    best = min(fits, key=lambda sides: sum(misfit for misfit, _ in sides))
    steps = bins.merged(np.concatenate([starts for _, starts in best]))
    while steps.t.size > 1:
        scores = np.diff(steps.y) ** 2 / (1 / steps.precisions[1:] + 1 / steps.precisions[:-1])
        if scores.min() > CLEAR**2:
            break
        steps = steps.merged(np.delete(np.arange(steps.t.size), scores.argmin() + 1))
    return steps


def _shares(amounts: Floats) -> Floats:
    totals = np.append(0, np.cumsum(amounts))
    return totals / totals[-1]


def _broken_line(steps: Points) -> tuple[Floats, Floats]:
    """Through the steps' centres and on to the ends: its corners, and its whole change to each."""
    grid = np.r_[0, steps.t[1:-1], 1]
    return grid, np.append(0, np.cumsum(abs(np.diff(steps.y)) / np.diff(steps.t) * np.diff(grid)))


class Pilot(NamedTuple):
    bins: Points
    steps: Points
    noise: Floats  # The standard errors of the means in the cells of GRID, shared out by the trend.

    def noise_between(self, edges: Floats) -> Floats:
        return np.diff(np.interp(edges, GRID, np.append(0, np.cumsum(self.noise))))


def _fit_pilot(seen: Observations, curve: Curve, t: Floats) -> Pilot | None:
    """None if this shape has none, or the data show no change."""
    shape = curve.shape
    if shape.kind not in (basis.SLOPE, basis.TURNING_SLOPE) or shape.is_free:
        return None
    with np.errstate(all="ignore"):
        bins = _bins(seen, t) if (abs(t - 0.5) <= 0.5).any() else None
    if bins is None or bins.t.size < 3 or not np.isfinite(bins).all():
        return None
    if (steps := _steps(bins, shape)).t.size < 2:
        return None
    variances = np.interp((GRID[1:] + GRID[:-1]) / 2, bins.t, 1 / bins.precisions)
    noise = np.sqrt(variances * variances.size / bins.t.size)
    if not shape.has_turn:
        widths = np.maximum(np.diff(curve.from_unit(GRID)) / curve.width, FINEST)
        noise *= fit_trend(bins.t, shape.sign * bins.y, bins.precisions, widths)
    return Pilot(bins, steps, noise)


def _moved(pilot: Pilot, curve: Curve) -> tuple[Curve, Floats]:
    """The curve on its new knots, and their places in its old t."""
    even = np.linspace(0, 1, curve.shape.n_knots)
    if 2 * (pilot.bins.t.size - 1) < even.size:  # Every value has knots enough.
        return curve, even
    fine = max(even, GRID, key=len)
    changes = np.diff(np.interp(fine, *_broken_line(pilot.steps)))
    roots = np.sqrt(np.hypot(changes, pilot.noise_between(fine)))
    index = (1 - FOLLOWING) * fine + FOLLOWING * _shares(roots)
    widths = ndimage.gaussian_filter1d(np.diff(np.interp(fine, index, fine)), BLUR)
    knots = np.interp(even, fine, _shares(widths))
    positions = np.r_[curve.from_unit(knots[:-1]), curve.high]
    if not (np.diff(positions) > 0).all():  # x is too coarse.
        return curve, even
    return replace(curve, uneven_knots=tuple(positions.tolist())), knots


def _heights(pilot: Pilot, old: Curve, knots: Floats) -> Floats:
    """Of the hats on `knots`, which are in the t of the `old` curve."""
    steps, even = pilot.steps, np.linspace(0, 1, knots.size)
    around, (grid, totals) = np.r_[0, (knots[1:] + knots[:-1]) / 2, 1], _broken_line(steps)
    changes = np.diff(np.interp(old.from_unit(around), old.from_unit(grid), totals))
    if old.shape.has_turn:  # The coefficients are multiplied by their distance from it.
        turn = np.interp(steps.t[(old.shape.sign * steps.y).argmax()], knots, even)
        distances = abs(even - turn) + even[1]
        changes *= distances.mean() / distances
    changes = np.hypot(changes, CLEAR * pilot.noise_between(around))
    changes[[0, -1]] *= 2
    heights = np.exp(ndimage.gaussian_filter1d(np.log(changes), BLUR, mode="nearest"))
    return heights / heights.mean()


def follow_with_knots(seen: Observations, curve: Curve, t: Floats) -> Curve:
    """Move knots to where the curve is steep."""
    return _moved(pilot, curve)[0] if (pilot := _fit_pilot(seen, curve, t)) else curve


def follow_pilot(seen: Observations, curve: Curve, t: Floats) -> Curve:
    """Likewise, and lower the hats where it is not."""
    if not (pilot := _fit_pilot(seen, curve, t)):
        return curve
    new, knots = _moved(pilot, curve)
    if curve.shape.has_bounds and not curve.shape.plateaus:  # That wall counts on equal hats.
        return new
    return replace(new, heights=tuple(_heights(pilot, curve, knots).tolist()))
