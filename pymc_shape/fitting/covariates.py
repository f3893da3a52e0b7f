"""The linear terms and factors beside `fit`'s curves. Each has mean 0 over the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.grouping import read_grouping
from pymc_shape.fitting.priors import AsInput
from pymc_shape.fitting.requests import ANY_FACTOR, Request
from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Groups
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.ops import as_float64
from pymc_shape.model.record import Record, add_record
from pymc_shape.model.sums import FIXED, POOLED
from pymc_shape.numerics.prior.basis import average_moments
from pymc_shape.numerics.prior.shapes import parse_shape

MOST_FIXED_LEVELS, MOST_DECLARED_LEVELS = 5, 200
_EFFECT_SPREADS = 2.5  # The prior scale of a level's effect, or of that of one sd in x.


def add_line(name: str, x: Column, spread: float, as_input: AsInput) -> Any:
    """Its record is that of a curve whose slope is the same at every knot."""
    axis = Axis.of(x)
    positions = axis.positions(x)
    low, width = float(positions.min()), float(np.ptp(positions))
    unit = positions.std() if width else max(abs(low), 1.0)
    slope = pm.Normal(f"{name}_slope", 0, as_input(_EFFECT_SPREADS * spread / unit))
    curve = Curve(parse_shape("smooth", n_knots=3), axis, low, low + (width or unit))
    moments = average_moments(3, np.sort(curve.to_unit(positions)))
    record = Record(curve, slope.name, 0.0, None, moments, None, is_line=True)
    add_record(pm.modelcontext(None), name, record)
    return slope * as_float64(positions - positions.mean())


@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    kind: str
    groups: Groups
    codes: Ints

    @property
    def shares(self) -> Floats:
        return np.bincount(self.codes, minlength=self.groups.count) / self.codes.size


def read_factor(asked: Request, column: Column, dims: str, keeps_unused: bool) -> Factor:
    """A fixed one knows nothing of a category without rows, unless it `keeps_unused` ones."""
    count, kind = column.series.nunique(), str(asked.kind)
    if kind == ANY_FACTOR:
        kind = FIXED if count <= MOST_FIXED_LEVELS else POOLED
    if kind == FIXED and count > MOST_DECLARED_LEVELS:
        raise ValueError(
            f"`{column.argument}` has {count:,} levels, but a 'factor' can have at most "
            f"{MOST_DECLARED_LEVELS}. Make it 'pooled'."
        )
    if kind == FIXED and isinstance(column.series.dtype, pd.CategoricalDtype) and not keeps_unused:
        column = column.holding(column.series.cat.remove_unused_categories())
    grouping = read_grouping(column, True, {"dims": dims}, asked.name)
    return Factor(asked.name, kind, grouping.groups, grouping.codes)


def _add_fixed(factor: Factor, spread: float, as_input: AsInput) -> tuple[Any, Any]:
    """A scalar for each level's difference from the first: those need no trajectories."""
    name, dims, shares = f"{factor.name}_effect", factor.groups.dimension, factor.shares
    scale, labels = as_input(_EFFECT_SPREADS * spread), factor.groups.labels.astype(str)
    differences = [
        pm.StudentT(f"{factor.name}[{label.replace('/', '_')}]", nu=3, sigma=scale)
        for label in labels[1:]
    ]
    if not differences:
        return pm.Data(name, np.zeros(1), dims=dims), as_float64(0.0)
    raw = pt.stack([as_float64(0.0), *differences])
    parts = [d * as_float64((factor.codes == k) - shares[k]) for k, d in enumerate(differences, 1)]
    return pm.Deterministic(name, raw - (raw * shares).sum(), dims=dims), pt.add(*parts)


def _add_pooled(factor: Factor, spread: float, precision: float, as_input: AsInput) -> Any:
    """Normal effects, centred in the sampler as far as each level's own rows fix it."""
    name, dims, shares = factor.name, factor.groups.dimension, factor.shares
    sd = pm.HalfStudentT(f"{name}_sd", nu=3, sigma=as_input(spread))
    width = pt.sqrt(1 + as_input(precision * factor.codes.size * shares) * sd**2)
    raw = sd * pm.Normal(f"{name}_z", 0, width, dims=dims) / width
    mean = pm.Deterministic(f"{name}_mean", -(raw * as_input(shares)).sum())  # Of a new level.
    return pm.Deterministic(f"{name}_effect", raw + mean, dims=dims)


def add_factor(
    factor: Factor, spread: float, precision: float, as_input: AsInput
) -> tuple[Any, Any]:
    """Its effects by level, and by row. `precision` is roughly that of one row."""
    pm.modelcontext(None).add_coord(factor.groups.dimension, factor.groups.labels.to_numpy())
    if factor.kind == FIXED:
        return _add_fixed(factor, spread, as_input)
    effects = _add_pooled(factor, spread, precision, as_input)
    return effects, effects[factor.codes]
