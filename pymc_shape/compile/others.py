"""Variables that our steps must leave alone: those of other plugins, and periodic ones."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence

from pymc_shape.model import graphs

# Transforms known to map the line onto the support once. Any other is put to the test.
_ONE_TO_ONE = {
    *("LogTransform", "LogOddsTransform", "LogExpM1", "Interval", "IntervalTransform", "Ordered"),
    *("SimplexTransform", "SumTo1", "ZeroSumTransform", "LogitOfIndex"),
    *("CholeskyCovPacked", "CholeskyCovTransform", "CholeskyCorrTransform"),
}


def _package(kind: type) -> str:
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
    if _package(kind) in ("pymc", "pymc_shape") and kind.__name__ in _ONE_TO_ONE:
        return True
    return _survives_round_trips(rv, transform, model)


def step_registries() -> list[list[Any]]:
    """A plugin may have rebound `pm.STEP_METHODS`, so that there are two lists."""
    return [sys.modules["pymc.step_methods"].STEP_METHODS, vars(pm).get("STEP_METHODS", [])]


def is_claimed_by_a_plugin(rv: Any) -> bool:
    plugins = {step for steps in step_registries() for step in steps}
    return any(
        step._competence(rv, has_grad) == [Competence.IDEAL]
        for step in plugins
        if _package(step) not in ("pymc", "pymc_shape")
        for has_grad in (True, False)
    )


def may_move(rv: Any, model: Any) -> bool:
    return _is_one_to_one(rv, model) and not is_claimed_by_a_plugin(rv)


def variables_of(steps: Iterable[Any], *, by_pymc: bool) -> frozenset[str]:
    """The value variables of those steps that PyMC wrote, or else of those from other packages.

    Only for PyMC's steps is it certain that the model's density is a variable's true target.
    """
    return frozenset(
        variable.name
        for step in steps
        if (package := _package(type(step))) != "pymc_shape" and (package == "pymc") == by_pymc
        for variable in getattr(step, "vars", ())
    )
