"""The default prior of a peak's or valley's turn: uniform in the knots' index."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_shape.model.curve import Curve, interpolate
from pymc_shape.model.ops import as_float64


class LogitOfIndex(Transform):
    """Lets the sampler see the turn on the scale on which its prior is uniform."""

    name = "interval"  # As on even knots, where the two transforms agree.
    ndim_supp = 0

    def __init__(self, curve: Curve) -> None:
        self.curve = curve

    def position(self, t: TensorVariable) -> TensorVariable:
        knots = self.curve.knots
        position = interpolate(as_float64(t), np.linspace(0, 1, knots.size), knots)
        return pt.minimum(position, np.float64(self.curve.high))  # Against rounding.

    def log_stretch(self, position: TensorVariable) -> TensorVariable:
        """log dx/dt."""
        cell = pt.searchsorted(as_float64(self.curve.knots[1:-1]), position, side="right")
        return as_float64(np.log(self.curve.width * self.curve.stretches))[cell]

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pm.math.logit(self.curve.to_unit(as_float64(value)))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self.position(pt.sigmoid(value))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self.log_stretch(self.backward(value)) - pt.softplus(value) - pt.softplus(-value)


def add_turn(name: str, curve: Curve) -> TensorVariable:
    """A new variable of the current model, as a position on the curve's axis."""
    low, high = np.float64(curve.low), np.float64(curve.high)
    if curve.uneven_knots is None:
        return pm.Uniform(name, low, high)
    transform = LogitOfIndex(curve)

    def dist(size: Any) -> TensorVariable:
        return transform.position(pm.Uniform.dist(0, 1, size=size))

    def logp(value: TensorVariable) -> TensorVariable:
        return pt.switch((low <= value) & (value <= high), -transform.log_stretch(value), -np.inf)

    def support_point(rv: TensorVariable, size: Any) -> TensorVariable:
        return pt.full_like(rv, curve.from_unit(np.array(0.5)))

    return pm.CustomDist(
        name,
        dist=dist,
        logp=logp,
        support_point=support_point,
        default_transform=transform,
        dtype="float64",
        class_name="UniformOverKnots",
    )
