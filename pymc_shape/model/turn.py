"""The default prior of a peak's or valley's turn: uniform in the knots' index."""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Groups
from pymc_shape.model.ops import as_float64


def _log_stretch(knots: TensorVariable, position: TensorVariable) -> TensorVariable:
    """log dx/dt."""
    cell = pt.searchsorted(knots[1:-1], position, side="right")
    return pt.log(pt.diff(knots)[cell] * (knots.shape[0] - 1))


class LogitOfIndex(Transform):
    """Lets the sampler see the turn on the scale on which its prior is uniform."""

    name = "interval"  # As on even knots, where the two transforms agree.
    ndim_supp = 0

    def __init__(self, curve: Curve) -> None:
        self.curve = curve

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pm.math.logit(self.curve.to_unit(as_float64(value)))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self.curve.position_at(as_float64(pt.sigmoid(value)))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        log_stretch = _log_stretch(as_float64(self.curve.knots), self.backward(value))
        return log_stretch - pt.softplus(value) - pt.softplus(-value)


class UniformOverKnotsRV(RandomVariable):
    """knots -> a position that is as likely in one cell as in any other."""

    name = "UniformOverKnots"
    signature = "(k)->()"
    dtype = "float64"
    _print_name = ("UniformOverKnots", "\\operatorname{UniformOverKnots}")

    def rng_fn(self, rng: np.random.Generator, knots: np.ndarray, size: Any) -> Any:
        return np.interp(rng.random(size), np.linspace(0, 1, knots.size), knots.ravel())


@_logprob.register(UniformOverKnotsRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, knots: Any, **_: Any) -> TensorVariable:
    value, knots = values[0], knots.ravel()
    logp = -_log_stretch(knots, value)
    return pt.switch((knots[0] <= value) & (value <= knots[-1]), logp, -np.inf)


@_support_point.register(UniformOverKnotsRV)
def _median(op: Any, rv: Any, rng: Any, size: Any, knots: Any) -> TensorVariable:
    knots = knots.ravel()
    median = (knots[(knots.size - 1) // 2] + knots[knots.size // 2]) / 2
    return median if rv_size_is_none(size) else pt.full(size, median)


@numba_core_rv_funcify.register(UniformOverKnotsRV)
def _funcify(op: Any, node: Any) -> tuple[Any, None]:
    @numba.njit
    def random(rng: Any, knots: np.ndarray) -> Any:
        return np.interp(rng.random(), np.linspace(0.0, 1.0, knots.size), knots)

    return random, None


def add_turn(name: str, curve: Curve, groups: Groups | None) -> TensorVariable:
    """A new variable of the current model: a position on the curve's axis, or one per group."""
    dims, size = (None, None) if groups is None else ((groups.dimension,), (groups.count,))
    if curve.uneven_knots is None:
        with pytensor.config.change_flags(floatX="float64"):  # As its ends are.
            ends = np.float64(curve.low), np.float64(curve.high)
            return pm.Uniform(name, *ends, size=size, dims=dims)
    rng = pytensor.shared(np.random.default_rng())
    rv = UniformOverKnotsRV().make_node(rng, size, as_float64(curve.knots)).outputs[1]
    model = pm.modelcontext(None)
    return model.register_rv(rv, name, dims=dims, default_transform=LogitOfIndex(curve))
