"""Finds where `fit`'s data contradict the shape or the bounds.

The fitted curve cannot show this: its noise grows to cover the misfit. So the data are tested, on
the scale of the link. The fit only supplies their weights, and noise to simulate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.contrasts import FAULTS, Contrasts, bins_of, find_contrasts
from pymc_shape.fitting.families import COUNTS
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.scatter import residual_map, robust_variance
from pymc_shape.model.families import FAMILIES
from pymc_shape.numerics.prior.shapes import Shape
from pymc_shape.posterior.links import to_response
from pymc_shape.posterior.noise import simulate

# Numbers of simulations, each with the p-value below which `fit` goes on. The first saves time.
STAGES = (40, 0.1), (1000, 0.005)
MOST_ROWS, MOST_IN_ALL = 4000, 20_000  # Of one curve, and of all. Rows or groups are thinned.
SLACK = 3.0  # A contrast that the data satisfy by this many standard errors is not simulated.
LEAST_COUNT = 3.0  # The variance of a window's count.
SINGLES = 11  # With more rows, a window needs three, so that one outlier is no misfit.
LOCAL = 30  # How many residuals measure the noise nearby, and can overrule a known one.


class FittedCurve(NamedTuple):
    """One curve's rows in order of x, and the posterior's centre."""

    shape: Shape
    group: int
    rows: Ints
    x: Floats
    curve: Floats
    total: Floats  # The same, with any other terms.
    parameters: dict[str, Floats]


class Misfit(NamedTuple):
    p_value: float
    group: int
    fault: str
    ends: Floats  # Of its range of x.


class Binned(NamedTuple):
    """Arrays of two dimensions have a column for the data, and then one for each simulation."""

    contrasts: Contrasts
    means: Floats
    precisions: Floats
    squares: Floats  # Of the residuals.
    nearby: Floats  # The variance of the residuals around each bin.
    edges: Floats  # Each bin's least and greatest x.


def rows_by_curve(x: Floats, codes: Ints) -> dict[int, Ints]:
    """By group, the rows to test, in order of x. A row whose code is negative is left out."""
    order = np.lexsort((x, codes))
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    groups = [rows[:: 1 + rows.size // MOST_ROWS] for rows in groups if codes[rows[0]] >= 0]
    kept = groups[:: 1 + sum(rows.size for rows in groups) // MOST_IN_ALL]
    return {int(codes[rows[0]]): rows for rows in kept}


def _working(
    seen: Observations, fitted: FittedCurve, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The data and simulated errors, linearised about the curve; and their relative precisions."""
    family, link, f = seen.family, FAMILIES[seen.family].link, fitted.total[:, None]
    given = {key: getattr(seen, key)[fitted.rows, None] for key in FAMILIES[family].columns}
    given |= fitted.parameters
    size = np.maximum(given.get("trials", 1.0), 1e-9) * given.get("exposure", 1.0)
    mean, slope = to_response(link, [f]), size * to_response(link, [f, np.ones(1)]) + 1e-100
    if link == "identity":
        precisions = seen.weights[fitted.rows, None] / seen.sigma[fitted.rows, None] ** 2
    elif family == "negative_binomial":
        precisions = slope / (1 + slope / given["alpha"])
    else:
        precisions = np.ones(f.shape) if family == "gamma" else slope
    new = simulate(family, np.broadcast_to(mean, (f.size, count)), given, rng)
    values = (np.hstack([seen.y[fitted.rows, None], new]) - size * mean) / slope
    values[:, 0] += fitted.curve
    return values, precisions[:, 0]


def _bin(seen: Observations, fitted: FittedCurve, count: int, rng: np.random.Generator) -> Binned:
    x, (values, precisions) = fitted.x, _working(seen, fitted, count, rng)
    bins = bins_of(x)
    member = sparse.csr_array((precisions, (bins, np.arange(x.size))))
    totals, starts = member.sum(axis=1), np.flatnonzero(np.diff(bins, prepend=-1))
    edges = np.column_stack([x[starts], x[np.append(starts[1:], 0) - 1]])
    centres, least = member @ (x - x[0]) / totals, LEAST_COUNT * (seen.family in COUNTS)
    if seen.column != "sigma" and seen.family not in COUNTS and x.size > SINGLES:
        least = 2.5 * np.median(precisions)
    contrasts = find_contrasts(fitted.shape, centres, totals, least)
    matrix = residual_map(x, values[:, 0], precisions)
    squares, nearby = (matrix @ values) ** 2, np.zeros((totals.size, values.shape[1]))
    if len(squares) >= LOCAL:
        places = matrix**2 @ np.arange(x.size) / (matrix**2).sum(axis=1)
        gaps = np.maximum(starts[:, None] - places, places - np.append(starts[1:], x.size)[:, None])
        near = gaps <= np.maximum(np.sort(gaps)[:, [LOCAL - 1]], 0)
        nearby = near @ squares / near.sum(axis=1, keepdims=True)
    return Binned(contrasts, member @ values / totals[:, None], totals, squares, nearby, edges)


def _scores(binned: Binned, variance: Floats) -> tuple[Floats, Floats]:
    """Each contrast in standard errors for the data, and the largest in each simulation.

    Any turn is put where the data contradict the shape least.
    """
    (weights, limits), (first, last) = binned.contrasts[:2], binned.contrasts.turns.T
    variances = np.maximum(binned.nearby, variance) / binned.precisions[:, None]
    found = (weights @ binned.means[:, 0] - limits) / np.sqrt(weights**2 @ variances[:, 0])
    turns = np.arange(weights.shape[1])[:, None]
    by_turn = np.where((first <= turns) & (turns <= last), found, -np.inf)
    found = by_turn[by_turn.max(axis=1, initial=-np.inf).argmin()]
    # The data's noise is measured around any misfit, so a simulation's comes from another one.
    weights, others = weights[found > -SLACK], np.roll(variances[:, 1:], 1, axis=1)
    simulated = weights @ binned.means[:, 1:] / np.sqrt(weights**2 @ others)
    return found, simulated.max(axis=0, initial=0.0)


@np.errstate(all="ignore")
def worst_misfit(seen: Observations, curves: list[FittedCurve], count: int) -> Misfit | None:
    """By `count` simulations. None if there is none, or if the rows are too few to tell."""
    rng = np.random.default_rng(count)
    parts = [_bin(seen, fitted, count, rng) for fitted in curves]
    squares = np.vstack([part.squares for part in parts])
    if seen.column == "sigma" or not FAMILIES[seen.family].parameters:
        variance = np.ones(1 + count)
    elif len(squares) < 3:
        return None
    else:
        variance = robust_variance(squares)
        variance[0] = max(variance[0], 1e-8 * variance[1:].mean())  # Data may have no noise.
    found, simulated = zip(*(_scores(part, variance) for part in parts), strict=True)
    worst = int(np.argmax([scores.max(initial=0.0) for scores in found]))
    if not (largest := found[worst].max(initial=0.0)) > 0:
        return None
    p_value = (1 + int(np.sum(~(np.max(simulated, axis=0) < largest)))) / (1 + count)
    part, best = parts[worst], found[worst].argmax()
    ends = part.edges[part.contrasts.spans[best], [0, 1]]
    return Misfit(p_value, curves[worst].group, FAULTS[part.contrasts.faults[best]], ends)


def find_misfit(seen: Observations, curves: list[FittedCurve]) -> Misfit | None:
    """The worst one, or None if noise explains them all."""
    for count, level in STAGES:
        if (misfit := worst_misfit(seen, curves, count)) is None or misfit.p_value > level:
            return None
    return misfit
