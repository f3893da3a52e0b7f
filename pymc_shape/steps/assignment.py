"""What PyMC knows while it assigns steps, and has no way to tell them.

This is the steps' one look at the call stack. `tests/test_internals.py` guards the names it reads.
"""

import sys
from typing import Any

import pymc as pm
from pymc.step_methods.compound import flatten_steps

from pymc_shape.compile import claims
from pymc_shape.compile.others import package_of


def _locals_of(*functions: str) -> dict[str, Any] | None:
    frame = sys._getframe().f_back
    while frame is not None and frame.f_code.co_name not in functions:
        frame = frame.f_back
    return None if frame is None else frame.f_locals


def being_assigned() -> tuple[Any, list[Any]]:
    """The model for which PyMC is choosing steps, and the curves that have no step yet.

    `competence` is not told the model, and `pm.sample(model=...)` opens no context.
    """
    model, assigned = pm.Model.get_context(error_if_none=False), set()
    if (found := _locals_of("assign_step_methods")) is not None:
        model, assigned = found["model"], found["assigned_vars"]
    if model is None:
        return None, []
    return model, [rv for rv in claims.curves(model) if model.rvs_to_values[rv] not in assigned]


def _is_a_plugins(step: type) -> bool:
    return package_of(step) != "pymc" and "pymc_shape" not in map(package_of, step.__mro__)


def given_to_plugins() -> frozenset[str] | None:
    """The variables that the user gave to other plugins' steps; None unless PyMC is assigning.

    Only for PyMC's own steps is it certain that the model's density is a variable's true target.
    """
    if (found := _locals_of("assign_step_methods", "instantiate_steppers")) is None:
        return None
    given = found["provided_steps" if "provided_steps" in found else "steps"]
    steps = [step for each in given for step in flatten_steps(each)]
    plugins = [step for step in steps if _is_a_plugins(type(step))]
    return frozenset(variable.name for step in plugins for variable in step.vars)
