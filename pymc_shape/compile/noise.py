"""Finds the scale of the noise, if a model has just one, for the approximation to follow."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.compile import claims
from pymc_shape.model.ops import as_float64

# In each of these, the last parameter is a scale.
_SCALE_FAMILIES = pm.Normal, pm.LogNormal, pm.StudentT


def find_noise(model: Any) -> tuple[Any, float]:
    """That scale as a scalar, and the number of rows that inform it; or 1 and infinity."""
    curves = set(claims.curves(model))
    users = [rv for rv in model.basic_RVs if claims.parents([rv], model) & curves]
    if len(users) == 1 and users[0] in model.observed_RVs:
        node = users[0].owner
        if isinstance(node.op, _SCALE_FAMILIES):
            scale = node.op.dist_params(node)[-1]
            if all(scale.type.broadcastable):
                return as_float64(scale.squeeze()), claims.size_of(model.rvs_to_values[users[0]])
    return as_float64(1.0), np.inf
