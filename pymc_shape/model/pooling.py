"""Pooled groups: each takes the shared coefficients, in a size and a shape of its own.

docs/method.md gives the prior. It is all in stock operations, so any sampler can follow it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import block_diag

from pymc_shape.arrays import Bools, Floats
from pymc_shape.model import sigmoid
from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Groups
from pymc_shape.model.ops import as_float64, softplus
from pymc_shape.model.parameters import Scalar, read_scalar
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape

COSINES = 5
SIZES = "_size_z"
_KNEE = 4.0  # A size bends away from 0 below about a quarter of the shared one.
_WIDEST = 8.0  # Of the sizes' sd over the shared change, so that all curves shrink to 0 with it.
_TINY = np.float64(1e-100)  # Keeps 0/0 away, with room to be squared in a gradient.


class Pooled(NamedTuple):
    """The groups' curves before they have levels."""

    curve: Curve
    moments: Floats  # Of the points over which each averages to its level.
    own: TensorVariable  # The coefficients, by group.
    shared: TensorVariable  # Likewise with none below a floor.
    changes: TensorVariable  # How far each group's whole change is from the shared one.
    turns: TensorVariable  # On the unit scale, by group.
    turn: TensorVariable  # The shared curve's: their mean over the groups that have rows.


class Pooling(NamedTuple):
    """The last two are for a caller that sees y, and passes this as `group_amplitude`."""

    amplitude: Scalar
    shape: Scalar | None = None  # None for the default variable.
    precisions: Any = None  # With which the data fix each group's whole change.
    add_levels: Callable[[Pooled], TensorVariable] | None = None

    @property
    def suffixes(self) -> list[str]:
        """Of the names that may be added to the model."""
        always = ["_shared_coef", SIZES, "_shape_z", "_shape_term"]
        of_bounds = ["_offset_z", "_margin", "_group_offset"]
        return always + of_bounds + ["_group_shape"] * (self.shape is None)


def read_pooling(group_amplitude: Any, group_shape: Any, model: Any) -> Pooling | None:
    """None if the groups are independent."""
    if group_amplitude is None:
        if group_shape is not None:
            raise ValueError(
                f"`group_shape` is {group_shape}, but the curves are not pooled. Pass "
                "`group_amplitude` too, or drop it."
            )
        return None
    given = group_amplitude if isinstance(group_amplitude, Pooling) else Pooling(group_amplitude)
    return given._replace(
        amplitude=read_scalar(given.amplitude, "group_amplitude", model),
        shape=None if group_shape is None else read_scalar(group_shape, "group_shape", model),
    )


def _deviations(name: str, dims: tuple[str, ...], has_rows: Bools, sd: Any = None) -> Any:
    """Standard normal draws for the groups, less their mean over the groups that have rows.

    A reflection does that from all but the last of those draws, and so leaves no ridge. `sd` is
    that of the variables behind those draws, and changes only how well they are sampled.
    """
    model, count = pm.modelcontext(None), has_rows.sum()
    last = np.arange(has_rows.size) == np.flatnonzero(has_rows)[-1]
    own = np.where(has_rows, ~last, np.sqrt(1 + 1 / count))
    shares = np.where(last, 1 / np.sqrt(count), has_rows / (count + np.sqrt(count)))
    shape = [has_rows.size, *(len(model.coords[dim]) for dim in dims[1:])]
    sd = 1.0 if sd is None else pt.where(has_rows & ~last, sd, 1.0)
    z = as_float64(pm.Normal(name, 0, sd, shape=shape, dims=dims) / sd).T
    total = (z * as_float64(has_rows & ~last)).sum(-1, keepdims=True)
    return (z * as_float64(own) - total * as_float64(shares)).T


def _shape_terms(shape: Shape) -> np.ndarray:
    """A row for each way in which shapes differ: the cosines, and then any slopes."""
    k, t = np.arange(1, COSINES + 1)[:, None], np.linspace(0, 1, shape.n_knots)
    cosines = np.cos(np.pi * k * t) / k
    return block_diag(cosines, np.eye(shape.n_slopes))


def _add_shapes(name: str, shape: Shape, scale: Any, groups: Groups, has_rows: Bools) -> Any:
    """By group, the amount of each of the `_shape_terms` in δ."""
    terms, model = _shape_terms(shape), pm.modelcontext(None)
    if isinstance(scale, float) and not scale:
        return as_float64(np.zeros((groups.count, len(terms))))
    scale = pm.HalfNormal(f"{name}_group_shape", 2) if scale is None else scale
    dims = groups.dimension, model.name_for(name) + "_shape_term"
    model.add_coord(dims[1], range(len(terms)))
    return as_float64(scale) * _deviations(f"{name}_shape_z", dims, has_rows)


def _multiplied(
    curve: Curve, seen: Any, amplitude: Any, sizes: Any, amounts: Any, turn: Any
) -> tuple[Any, Any]:
    """The knots and any slopes of a curve with a constraint, and the shared change."""
    shape, support = curve.shape, curve.shape.support
    is_free = shape.slope == basis.FREE_SLOPE
    count = shape.n_knots + shape.n_slopes * (not is_free)
    effects = as_float64(support.rise[:count])
    if shape.is_sigmoid:
        effects = effects * np.r_[np.ones(shape.n_knots), [2 * sigmoid.UNIT] * 3]
    if shape.has_turn:  # A knot counts by its distance from the shared turn.
        effects = effects * abs(turn - as_float64(np.linspace(0, 1, count)))
    scaled = seen[:count]
    rises = effects * scaled
    part = rises.sum() + _TINY
    terms = as_float64(_shape_terms(shape)[:, :count])
    deltas = pt.dot(amounts, terms - pt.dot(terms, rises / part)[:, None])
    # exp(asinh δ). With exp's own tails, one knot could take a group's whole change, or none.
    shaped = deltas + pt.sqrt(1 + deltas**2)
    moved = pt.dot(shaped, rises)
    if shape.is_sigmoid:  # Its effects are only a guide, since its change is not linear.
        part, moved = (sigmoid.whole_change(curve, c) + _TINY for c in (scaled, scaled * shaped))
    change = pt.sqrt(part**2 + seen[count] ** 2) if is_free else part
    relative = amplitude / pt.sqrt(change**2 + (amplitude / _WIDEST) ** 2)
    factors = softplus(_KNEE * (1 + relative * sizes)) / _KNEE
    if shape.pin is not None and np.isfinite(support.top):  # A clip there might break the shape.
        factors = pt.minimum(factors, np.float64(support.top) / part)
    result = shaped * pt.outer(factors * part / (moved + _TINY), scaled)
    if is_free:
        slopes = factors * seen[count] + pt.sqrt(amplitude**2 + change**2) * amounts[:, -1]
        result = pt.concatenate([result, slopes[:, None]], axis=1)
    return result, change


def _add_offsets(
    name: str, shape: Shape, shared: Any, change: Any, groups: Groups, has_rows: Bools
) -> Any:
    """With bounds there is no level, so offsets or margins do that work, on a scale of theirs."""
    unit = np.float64(shape.support.extra_sd) or pt.sqrt(change**2 + shared**2)
    of_sd, dims = f"{name}_group_offset", (groups.dimension,)
    if shape.offset == basis.FREE_OFFSET:
        sd = unit * as_float64(pm.HalfNormal(of_sd, 1))
        return shared + sd * _deviations(f"{name}_offset_z", dims, has_rows)
    # The variables are the margins themselves. As deviations from the shared one, a margin on its
    # bound would tie all the others to a narrow ridge. The Gamma shortens their funnel's neck.
    sd = unit * as_float64(pm.Gamma(of_sd, 2, 3))
    return as_float64(pm.TruncatedNormal(f"{name}_margin", shared, sd, lower=0, dims=dims))


def add_pooled(
    name: str,
    curve: Curve,
    shared: TensorVariable,
    pooling: Pooling,
    groups: Groups,
    has_rows: Bools,
    turn: Any,
) -> tuple[Any, Any, Any]:
    """The `own`, `shared` and `changes` of `Pooled`, from new variables."""
    shape = curve.shape
    amplitude, floor = as_float64(pooling.amplitude), np.where(shape.nonnegative, 0.0, -np.inf)
    # Where the data fix the changes, the variables are those changes; elsewhere, standard ones.
    sd = None if pooling.precisions is None else pt.sqrt(1 + pooling.precisions * amplitude**2)
    sizes = _deviations(name + SIZES, (groups.dimension,), has_rows, sd)
    amounts, changes = _add_shapes(name, shape, pooling.shape, groups, has_rows), amplitude * sizes
    if not shape.nonnegative[0]:
        unit = pt.sqrt(amplitude**2 + (shared**2).mean())
        deltas = pt.dot(amounts, as_float64(_shape_terms(shape)))
        return shared + changes[:, None] + unit * deltas, shared, changes
    seen = pt.maximum(shared, as_float64(floor))
    own, change = _multiplied(curve, seen, amplitude, sizes, amounts, turn)
    if not shape.offset:
        return own, seen, changes
    offsets = _add_offsets(name, shape, seen[-1], change, groups, has_rows)
    return pt.concatenate([own, offsets[:, None]], axis=1), seen, changes
