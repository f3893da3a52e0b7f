"""Finds the scale of the noise, if a model has just one, for the approximation to follow."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.scalar import Mul, TrueDiv

from pymc_shape.model.graphs import is_random
from pymc_shape.model.ops import as_float64
from pymc_shape.sampler.compile import claims

# In each of these, the last parameter is a scale.
_SCALE_FAMILIES = pm.Normal, pm.LogNormal, pm.StudentT


def _common_factor(scale: Any) -> Any:
    """Without any fixed weights."""
    if isinstance(getattr(getattr(scale.owner, "op", None), "scalar_op", None), Mul | TrueDiv):
        first, *weights = sorted(scale.owner.inputs, key=is_random, reverse=True)
        is_divisor = (
            isinstance(scale.owner.op.scalar_op, TrueDiv) and first is not scale.owner.inputs[0]
        )
        if not (all(scale.type.broadcastable) or is_divisor or any(map(is_random, weights))):
            return first
    return scale


def find_noise(model: Any) -> tuple[Any, float]:
    """That scale as a scalar, and the number of rows that inform it; or 1 and infinity."""
    curves = set(claims.curves(model))
    users = [rv for rv in model.basic_RVs if claims.parents([rv], model) & curves]
    if len(users) == 1 and users[0] in model.observed_RVs:
        node = users[0].owner
        if isinstance(node.op, _SCALE_FAMILIES):
            scale = _common_factor(node.op.dist_params(node)[-1])
            if all(scale.type.broadcastable):
                return as_float64(scale.squeeze()), claims.size_of(model.rvs_to_values[users[0]])
    return as_float64(1.0), np.inf
