"""Variables that our steps must leave alone: those of other plugins, and periodic ones."""

import sys
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_shape.model import graphs

# Transforms known to map the line onto the support once. Any other is put to the test.
_ONE_TO_ONE = {
    *("LogTransform", "LogOddsTransform", "LogExpM1", "Interval", "IntervalTransform", "Ordered"),
    *("SimplexTransform", "SumTo1", "ZeroSumTransform", "LogitOfIndex"),
    *("CholeskyCovPacked", "CholeskyCovTransform", "CholeskyCorrTransform"),
}


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _survives_round_trips(rv: Any, transform: Any, model: Any) -> bool:
    inputs, probes = rv.owner.inputs, np.array([-1000, -7, 0.5, 7, 1000])
    try:
        zero = pt.zeros_like(transform.forward(rv, *inputs))
        trips = [transform.forward(transform.backward(zero + v, *inputs), *inputs) for v in probes]
        found = graphs.value_at_start(pt.stack([trip.ravel() for trip in trips]), model)
    except Exception:  # A stranger's code. When in doubt, leave the variable to PyMC.
        return False
    # Far out, an honest transform may overflow.
    excused = ~np.isfinite(found) & (abs(probes) > 100)[:, None]
    return bool((excused | np.isclose(found, probes[:, None], rtol=0.01)).all())


def _is_one_to_one(rv: Any, model: Any) -> bool:
    """Whether the variable's transform is. If not, its density on the line may be improper."""
    transform = model.rvs_to_transforms[rv]
    if transform is None:
        return True
    kind = type(transform)
    if package_of(kind) in ("pymc", "pymc_shape") and kind.__name__ in _ONE_TO_ONE:
        return True
    return _survives_round_trips(rv, transform, model)


def step_registries() -> list[list[Any]]:
    """A plugin may have rebound `pm.STEP_METHODS`, so that there are two lists."""
    return [sys.modules["pymc.step_methods"].STEP_METHODS, vars(pm).get("STEP_METHODS", [])]


def is_claimed_by_a_plugin(rv: Any) -> bool:
    """Whether PyMC would give the variable to another plugin's step, were ours not there."""
    for registry in step_registries():
        steps = [step for step in registry if package_of(step) != "pymc_shape"]
        for has_grad in (True, False) if any(package_of(s) != "pymc" for s in steps) else ():
            competences = [step._competence(rv, has_grad) for step in steps]
            if package_of(steps[competences.index(max(competences))]) != "pymc":
                return True
    return False


def may_move(rv: Any, model: Any) -> bool:
    return _is_one_to_one(rv, model) and not is_claimed_by_a_plugin(rv)
