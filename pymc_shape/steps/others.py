"""Variables that our steps must leave alone: those of other plugins, and periodic ones."""

import sys
from collections.abc import Iterable
from typing import Any

import pymc as pm
from pymc.step_methods.compound import Competence

# PyMC's transforms that map the line onto the support once. A circular one does so endlessly.
_ONE_TO_ONE = {
    *("LogTransform", "LogOddsTransform", "LogExpM1", "Interval", "IntervalTransform", "Ordered"),
    *("SimplexTransform", "SumTo1", "ZeroSumTransform", "LogitOfIndex"),
    *("CholeskyCovPacked", "CholeskyCovTransform", "CholeskyCorrTransform"),
}


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def is_one_to_one(transform: Any) -> bool:
    """Whether the transform is known to be. If not, the variable's density may be improper."""
    if transform is None:
        return True
    if _package(type(transform)) not in ("pymc", "pymc_shape"):
        return False
    if hasattr(transform, "transform_list"):
        return all(map(is_one_to_one, transform.transform_list))
    return type(transform).__name__ in _ONE_TO_ONE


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
    return is_one_to_one(model.rvs_to_transforms[rv]) and not is_claimed_by_a_plugin(rv)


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
