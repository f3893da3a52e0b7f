"""The priors that `fit` gives a curve, scaled to the data."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp

from pymc_shape.arrays import Floats
from pymc_shape.fitting.grouping import Grouping
from pymc_shape.fitting.levels import Rows, add_levels
from pymc_shape.fitting.requests import NAME
from pymc_shape.model import graphs
from pymc_shape.model.groups import Groups
from pymc_shape.model.parameters import read_scalar
from pymc_shape.model.placement import is_auto
from pymc_shape.model.pooling import Pooling
from pymc_shape.model.sums import LEVEL
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape

# The amplitude's prior scale, in spreads of the data. Coefficients that all equal 1 give a curve
# whose standard deviation is 0.29 if they are slopes, but only 0.04 if they bend it into an arch.
_SPREADS = {basis.VALUE: 3, basis.SLOPE: 10, basis.CURVATURE: 80, basis.TURNING_SLOPE: 80}
_SPREADS[basis.SIGMOID] = _SPREADS[basis.CURVATURE]
_LEVEL_SPREADS, _CHANGE_SPREADS = 10, 3
_NEARLY_STRAIGHT = 0.55  # Data of whose sd a line leaves less than this.
_TAKE_PRIORS = "amplitude", "group_amplitude", "group_shape", "nu", "ls", "level", "turn"

# How a number from the data enters a model: `as_constant` or `as_shared`.
AsInput = Callable[[Any], Any]


class Scales(NamedTuple):
    """What the default priors take from the data, on the scale of the link."""

    centre: np.float64
    spread: np.float64
    amplitude: np.float64
    extreme: bool  # Whether some counts are at their limit, so that the data cap no amplitude.


def as_constant(number: Any) -> Floats:
    return np.asarray(number, dtype=np.float64)


def as_shared(number: Any) -> Any:
    """This keeps it out of compiled code, even if it is 0 or 1.

    It suits only a model that users never see. PyMC's predictive functions take a shared number for
    changed data, and PyMC 5 then draws all that depends on it from the prior.
    """
    return pytensor.shared(as_constant(number))


def amplitude_scale(shape: Shape, centre: np.float64, spread: np.float64) -> np.float64:
    scale = _SPREADS[shape.kind] * spread
    if shape.has_bounds and not shape.support.extra_sd:
        # The amplitude must also carry the curve from its bound, or their midpoint, to the data.
        return max(scale, 2 * abs(centre - shape.bounded_level))
    return scale


def amplitude_narrowing(shape: Shape, x: Floats, y: Floats) -> float:
    """A factor for the amplitude's scale: less than 1 if curvature has little of y to explain.

    On nearly straight data, a scale that suits their whole spread favours a second mode, in which
    a few knots make sharp corners. The floor lets the amplitude carry the line's slope.
    """
    if not shape.bends:
        return 1.0
    t, deviations = (np.subtract(v, v.mean()) / (np.ptp(v) or 1.0) for v in (x, y))
    residuals = deviations - t * (t @ deviations / (t @ t or 1.0))
    share = residuals.std() / deviations.std() if deviations.any() else 1.0
    return float(np.clip((share / _NEARLY_STRAIGHT) ** 2, 1 / _SPREADS[basis.CURVATURE], 1.0))


def curve_defaults(x: Floats, shape: Shape, options: dict[str, Any]) -> dict[str, Any]:
    """The keywords that suit the data better than ConstrainedGP's own, given the user's."""
    if shape.has_bounds and options.get("anchor") is not None and "level" not in options:
        raise ValueError(
            f"`anchor` is {options['anchor']!r} beside `bounds`, but `level` is missing. Pass the "
            "curve's value there, such as level=1."
        )
    knots = options.get("knots", "auto")
    if shape.bends and "n_knots" not in options and is_auto(knots):
        # The data cannot place a bend between two neighbouring x, and more knots only mix slowly.
        distinct = np.unique(x).size
        return {"n_knots": int(np.clip(2 * distinct - 1, 11, shape.n_knots))}
    return {}


def registered(value: Any, key: str, groups: Groups | None, prefix: str) -> Any:
    """A `.dist()` as a variable of the current model, and anything else as it is.

    Each group draws its own level and turn from a scalar one.
    """
    tensor = graphs.as_tensor(value)
    if (
        tensor is None
        or tensor.name
        or not isinstance(getattr(tensor.owner, "op", None), MeasurableOp)
    ):
        return value
    size: tuple[int, ...] = ()
    if groups is not None and key in ("level", "turn") and not tensor.ndim:
        size = (groups.count,)
    # A copy, because registering names it, and the caller may use it again.
    rv = change_dist_size(tensor, size, expand=True)
    along = groups is not None and graphs.shape_of(rv, None) == (groups.count,)
    dims = (groups.dimension,) if groups is not None and along else None
    name = (prefix or f"{NAME}_" * (key == "turn")) + key
    return pm.modelcontext(None).register_rv(rv, name, dims=dims)


def amplitude_prior(name: str, shape: Shape, scale: Any, extreme: bool) -> Any:
    # A rise a tenth as wide needs ten times the amplitude, and such a bend a hundred times.
    if shape.bends or shape.has_turn:
        return pm.HalfStudentT(name, nu=2, sigma=scale)
    if extreme:
        return pm.HalfNormal(name, scale)
    return pm.HalfStudentT(name, nu=3, sigma=scale)


def add_priors(
    options: dict[str, Any],
    shape: Shape,
    scales: Scales,
    grouping: Grouping | None,
    prefix: str,
    as_input: AsInput,
) -> dict[str, Any]:
    """ConstrainedGP's keywords: the user's `options`, and new variables for those left out."""
    groups = None if grouping is None else grouping.groups
    chosen = {
        key: registered(value, key, groups, prefix) if key in _TAKE_PRIORS else value
        for key, value in options.items()
    }
    if "amplitude" not in chosen:
        scale = as_input(scales.amplitude)
        chosen["amplitude"] = amplitude_prior(f"{prefix}amplitude", shape, scale, scales.extreme)
    if "ls" not in chosen:
        chosen["ls"] = pm.Uniform(f"{prefix}ls", 0.1, 1)
    if "level" not in chosen and not shape.has_bounds and not (grouping and grouping.pool):
        wide = as_input(scales.centre), as_input(_LEVEL_SPREADS * scales.spread)
        chosen["level"] = pm.Normal("level", *wide, dims=groups and groups.dimension)
    return chosen


def add_intercept(given: Any, centre: float, spread: float, as_input: AsInput) -> Any:
    """The level of a sum of terms. `given` is the user's number or prior, if any."""
    if given is None:
        return pm.Normal(LEVEL, as_input(centre), as_input(_LEVEL_SPREADS * spread))
    level = read_scalar(registered(given, LEVEL, None, ""), LEVEL, pm.modelcontext(None))
    return level if graphs.as_tensor(level) is not None else pm.Data(LEVEL, level)


def pooling_of(
    chosen: dict[str, Any],
    shape: Shape,
    scales: Scales,
    grouping: Grouping,
    rows: Rows,
    prefix: str,
    as_input: AsInput,
) -> Pooling:
    """ConstrainedGP's `group_amplitude`, given its other keywords. It brings any missing levels."""
    amplitude, groups, levels = chosen.get("group_amplitude"), grouping.groups, None
    if amplitude is None:
        scale = as_input(_CHANGE_SPREADS * scales.spread)
        amplitude = pm.HalfStudentT(f"{prefix}group_amplitude", nu=3, sigma=scale)
    if "level" not in chosen and not shape.has_bounds:
        anchored = chosen.get("anchor") is not None
        levels = partial(add_levels, rows, *scales[:2], anchored, groups.dimension, as_input)
    return Pooling(amplitude, None, as_input(rows.precision_of_change(groups.count)), levels)
