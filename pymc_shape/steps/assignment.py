"""What PyMC knows while it assigns and builds steps, and has no way to tell them.

This is the steps' one look at the call stack. `tests/test_internals.py` guards the names it reads.
"""

import copy
from dataclasses import dataclass
from typing import Any

import pymc as pm
from pymc.step_methods.compound import CompoundStep, flatten_steps

from pymc_shape.call_stack import callers
from pymc_shape.sampler.compile.foreign import package_of


def _is_a_plugins(step: type) -> bool:
    return package_of(step) != "pymc" and "pymc_shape" not in map(package_of, step.__mro__)


def single_steps(steps: list[Any]) -> list[Any]:
    """With each compound step replaced by its parts."""
    return [step for each in steps for step in flatten_steps(each)]


def _without_lp(step: Any) -> Any:
    if not any("model_logp" in declared for declared in step.stats_dtypes):
        return step
    if isinstance(step, CompoundStep):
        return CompoundStep([*map(_without_lp, step.methods)])
    step = copy.copy(step)
    undeclare(step, "model_logp")
    return step


def undeclare(step: Any, statistic: str) -> None:
    shapes, (dtypes,) = dict(step.stats_dtypes_shapes), map(dict, step.stats_dtypes)
    del shapes[statistic], dtypes[statistic]
    step.stats_dtypes_shapes, step.stats_dtypes = shapes, [dtypes]


@dataclass(frozen=True)
class Assignment:
    model: Any  # `competence` is not told it, and `pm.sample(model=...)` opens no context.
    steps: list[Any]  # The user's, and then those that PyMC has built so far.
    assigned: set[Any]  # The value variables that the user gave a step.
    options: dict[str, Any]  # For the steps, by their names.
    chosen: dict[type, list[Any]]  # The value variables of each class, once all are assigned.
    shows_progress: bool = True

    def waiting(self, rvs: list[Any]) -> list[Any]:
        """Those for which PyMC is to choose a step."""
        return [rv for rv in rvs if self.model.rvs_to_values[rv] not in self.assigned]

    def given_to_plugins(self) -> frozenset[str]:
        """Only for PyMC's own steps is it certain that the model's density is the true target."""
        plugins = [step for step in single_steps(self.steps) if _is_a_plugins(type(step))]
        return frozenset(variable.name for step in plugins for variable in step.vars)

    def drop_unrecorded_lp(self, last: Any) -> None:
        """PyMC records "model_logp" only from the final step, and leaves zeros for any other.

        It would then report those as `lp`. So the steps before `last`, which may not be listed yet,
        give way to copies that do not declare it.
        """
        for place, step in enumerate(self.steps):
            if last in single_steps([step]):
                break
            self.steps[place] = _without_lp(step)

    def has_later_lp(self, kind: type) -> bool:
        """Whether a step that PyMC builds after one of this kind declares "model_logp"."""
        later: list[Any] = list(self.chosen)[list(self.chosen).index(kind) + 1 :]
        return any("model_logp" in step.stats_dtypes_shapes for step in later)


def current_assignment() -> Assignment | None:
    """None unless PyMC is assigning or building steps."""
    for _, frame in callers():
        if frame.f_code.co_name == "assign_step_methods":
            found, caller = frame.f_locals, frame.f_back
            by_sample = caller is not None and caller.f_code.co_name == "sample"
            options = caller.f_locals.get("kwargs", {}) if caller and by_sample else {}
            steps, assigned = found["provided_steps"], found["assigned_vars"]
            return Assignment(found["model"], steps, assigned, options, {})
        if frame.f_code.co_name == "instantiate_steppers":
            found = frame.f_locals
            model, chosen = found["model"], found["selected_steps"]
            assigned = set(model.value_vars).difference(*chosen.values())
            shown = bool(frame.f_back is None or frame.f_back.f_locals.get("progressbar", True))
            return Assignment(model, found["steps"], assigned, found["step_kwargs"], chosen, shown)
    return None


def model_being_assigned() -> Any:
    """Outside an assignment, that of the context, if there is one."""
    assignment = current_assignment()
    return assignment.model if assignment else pm.Model.get_context(error_if_none=False)
