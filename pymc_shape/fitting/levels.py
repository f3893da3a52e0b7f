"""The levels that `fit` gives pooled groups, and how well each group's own rows fix its curve.

Groups often start alike, or end alike, however much their means differ. So the prior is on where
each starts, by a regression on its whole change. The sampler moves something else: the mean over
the group's own rows, which the data hold still while its size and shape vary.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.convergence import ranks_of
from pymc_shape.model.pooling import Pooled
from pymc_shape.numerics.prior import basis

BINS = 12


class Rows(NamedTuple):
    positions: Floats
    codes: Ints
    values: Floats  # Each row's own estimate of the curve.
    precisions: Floats  # Rough ones. They shape the sampler's coordinates, and not the prior.

    def by_group(self, values: Any, count: int) -> Floats:
        return np.bincount(self.codes, self.precisions * values, count).astype(float)

    def precision_of_change(self, count: int) -> Floats:
        t = ranks_of(self.positions) / self.positions.size
        middle = self.by_group(t, count)[self.codes] / self.by_group(1, count)[self.codes]
        return self.by_group((t - middle) ** 2, count)


def weigh_rows(x: Floats, values: Floats, codes: Ints, spread: float, varies: bool) -> Rows:
    """From the gaps between neighbours in a group, once a rough common trend is taken out.

    `varies` says that the noise changes with x.
    """
    bins = np.unique(x, return_inverse=True)[1]
    bins = bins * BINS // (bins.max() + 1)
    y = pd.Series(values) - pd.Series(values).groupby(bins).transform("mean")
    curves = y.iloc[x.argsort(kind="stable")].groupby(pd.Series(codes))
    gaps = np.fmin(curves.diff().abs(), curves.diff(-1).abs()).sort_index()
    noise = gaps.groupby(bins * varies).transform("mean").fillna(spread)
    return Rows(x, codes, values, noise.clip(0.01 * spread, spread).to_numpy() ** -2)


def _effects(pooled: Pooled, rows: Rows, count: int) -> Floats:
    """By group, what each coefficient adds to the weighted mean of the curve over its `rows`.

    That is linear in any turn, so the first axis has its value at a turn of 0, and then its slope.
    """
    curve, cells = pooled.curve, len(pooled.moments)
    places = curve.places(curve.to_unit(rows.positions))
    places[:, 0] += rows.codes * cells
    weights = rows.precisions / rows.by_group(1, count)[rows.codes]
    sums = basis.look_up_adjoint(np.empty((count * cells, 4)), places, weights)
    ones, fixed = np.ones((count, curve.shape.tabled.size)), (*curve.basis, pooled.moments)
    turns = np.repeat(np.arange(1.0 + curve.shape.has_turn)[:, None], count, axis=1)
    ends = [basis.build_tables_adjoint(sums, ones, turn, *fixed) for turn in turns]
    return np.diff(ends, axis=0, prepend=0)[..., :-2]


def add_levels(
    rows: Rows,
    centre: float,
    spread: float,
    anchored: bool,
    dims: str,
    as_input: Callable[[Any], Any],
    pooled: Pooled,
) -> Any:
    """With an anchor, the prior is on the value there instead of at the start."""
    count = len(pm.modelcontext(None).coords[dims])
    first = Rows(rows.positions.min(keepdims=True), np.zeros(1, int), *np.ones((2, 1)))
    start = _effects(pooled, first, 1)[:, 0] * (not anchored)

    def total(effects: Floats, coefficients: Any, turn: Any) -> Any:
        tabled = pooled.curve.tabled(coefficients)
        base, *slope = ((tabled * as_input(part)).sum(-1) for part in effects)
        return base + turn * slope[0] if slope else base

    typical = pm.Normal("level_mean", as_input(centre), as_input(10 * spread))
    mean = typical + pm.Normal("level_slope") * pooled.changes
    mean -= total(start, pooled.own, pooled.turns) - total(start, pooled.shared, pooled.turn)
    sd = pm.HalfStudentT("level_sd", nu=3, sigma=as_input(spread))

    # What follows is Normal(mean, sd), centred as far as the rows fix each group's own mean.
    precision = as_input(rows.by_group(1, count))
    seen = as_input(rows.by_group(rows.values / rows.by_group(1, count)[rows.codes], count))
    offset = total(_effects(pooled, rows, count), pooled.own, pooled.turns) - seen
    mean, width = mean + offset, pm.math.sqrt(1 + precision * sd**2)
    z = pm.Normal("level_z", mean * precision * sd / width, width, dims=dims)
    return pm.Deterministic("level", mean / width**2 + sd * z / width - offset, dims=dims)
