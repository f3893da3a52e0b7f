"""`carry=True`: small variables of PyMC's steps mix better if they also move with the curves."""

from typing import Any

import numpy as np
from pymc.logprob.transforms import LogTransform

from pymc_shape.compile.claims import (
    MAX_CARRIED,
    is_continuous,
    is_curve,
    parents,
    scales_of_vectors,
)
from pymc_shape.compile.others import may_move


def choose_carried(model: Any, candidates: frozenset[str], point: Any) -> list[str]:
    """The smallest of the value variables named, as far as there is room in q."""
    # A hierarchy's scale bends the density of its members more than a Gaussian can follow.
    hierarchical = parents(model.free_RVs, model)
    scales = set(scales_of_vectors(model)) | {
        rv for rv in hierarchical if model.rvs_to_transforms[rv] is not None
    }
    suited = [
        name
        for rv in model.free_RVs
        if (name := model.rvs_to_values[rv].name) in candidates
        and is_continuous(rv)
        and not is_curve(rv)
        and rv not in scales
        and may_move(rv, model)
    ]
    suited.sort(key=lambda name: np.size(point[name]))
    taken = np.cumsum([np.size(point[name]) for name in suited])
    return suited[: np.count_nonzero(taken <= MAX_CARRIED)]


def choose_stretches(
    model: Any, carried: list[str], theta: frozenset[str]
) -> list[tuple[str, str]]:
    """Pairs of a log scale and a carried vector that it multiplies, for `mcmc.stretch`."""
    values = model.rvs_to_values
    return sorted(
        (values[scale].name, values[vector].name)
        for scale, vectors in scales_of_vectors(model).items()
        for vector in vectors
        if isinstance(model.rvs_to_transforms[scale], LogTransform)
        and values[scale].name not in theta
        and may_move(scale, model)
        and values[vector].name in carried
    )
