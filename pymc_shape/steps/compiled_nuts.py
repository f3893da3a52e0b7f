"""The step that takes NUTS's place in a model with a curve. Users never build it themselves.

It exists because PyMC hands `target_accept` and `nuts={...}` to the step that is named "nuts", and
reads divergences from a step's statistics. The sampler is that of `CirculantESS`.
"""

import time
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from pymc_shape.sampler.compile import claims
from pymc_shape.sampler.settings import NutsOptions
from pymc_shape.steps.assignment import Assignment, current_assignment, single_steps, undeclare
from pymc_shape.steps.base import Point
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.durbin_metropolis import DurbinMetropolis
from pymc_shape.steps.statistics import trajectory_statistics

_FROM_PYMC = {"model", "initial_point", "compile_kwargs", "rng"}
_POSITIVE = lambda value: value > 0, "a number above 0"
_DEPTH = lambda value: value >= 1 and value % 1 == 0, "a whole number from 1 up"
_VALID = {
    "target_accept": (lambda value: 0 < value < 1, "a number between 0 and 1"),
    "max_treedepth": _DEPTH,
    "early_max_treedepth": _DEPTH,
    "t0": (lambda value: value >= 0, "a number from 0 up"),
} | dict.fromkeys(["Emax", "step_scale", "gamma", "k"], _POSITIVE)


def read_nuts_options(options: dict[str, Any]) -> NutsOptions:
    for name, value in options.items():
        if name in _VALID:
            is_valid, fix = _VALID[name]
            if not (isinstance(np.asarray(value).tolist(), Real) and is_valid(value)):
                raise ValueError(f"`{name}` is {value!r}. Pass {fix}.")
    return NutsOptions(**options)


def _built_host(steps: list[Any], names: set[str]) -> CirculantESS | None:
    hosts = (step for step in single_steps(steps) if isinstance(step, CirculantESS))
    return next((step for step in hosts if names <= set(step.density.carried)), None)


def _will_have_host(assignment: Assignment, names: set[str]) -> bool:
    """Whether some `CirculantESS`, built already or still to be, can move these variables."""
    if _built_host(assignment.steps, names):
        return True
    options, model = assignment.options.get(CirculantESS.name, {}), assignment.model
    willing = options.get("carry", True) and options.get("ellipse", "adapted") == "adapted"
    if not (willing and CirculantESS in assignment.chosen):
        return False
    taken = [model.values_to_rvs[value] for value in assignment.chosen[CirculantESS]]
    return names <= {model.rvs_to_values[rv].name for rv in claims.carried_variables(model, taken)}


@dataclass_state
class CompiledNUTSState(StepMethodState):
    tune: bool
    divergences: int


class CompiledNUTS(BlockedStep):
    """It makes each draw for all three steps. Where it cannot, building it gives a `pm.NUTS`."""

    name = "nuts"
    stats_dtypes_shapes: dict[str, Any] = {
        # PyMC would rename "model_logp" so, but drops it from every step but the last.
        "lp" if name == "model_logp" else name: kind
        for name, kind in pm.NUTS.stats_dtypes_shapes.items()
        if name != "warning"
    }
    _state_class = CompiledNUTSState
    _progressbar_config = staticmethod(pm.NUTS._progressbar_config)
    _make_progressbar_update_functions = staticmethod(pm.NUTS._make_progressbar_update_functions)

    def __new__(cls, vars: Any, **options: Any) -> Any:
        assignment = current_assignment()  # None when a step is unpickled.
        if assignment is not None:
            known = options.keys() <= _FROM_PYMC.union(NutsOptions._fields)
            if not (known and _will_have_host(assignment, {value.name for value in vars})):
                return pm.NUTS(vars, **options)
        return super().__new__(cls, vars, **options)

    def __init__(self, vars: Any, **options: Any) -> None:
        if (assignment := current_assignment()) is None:
            raise TypeError("Only pm.sample builds a CompiledNUTS. Use pm.NUTS in a list of steps.")
        self.vars, self.var_names = list(vars), tuple(value.name for value in vars)
        self.options = read_nuts_options({k: v for k, v in options.items() if k not in _FROM_PYMC})
        self._steps = assignment.steps  # PyMC is still adding to these.
        assignment.drop_unrecorded_lp(self)
        if assignment.has_later_lp(CompiledNUTS):
            undeclare(self, "lp")
        self.tune, self.divergences = True, 0
        self.rng = get_random_generator(options.get("rng"))  # Unused, but part of any step's state.

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        """It comes after the other two in PyMC's list, so it loses a tie with either."""
        assignment = current_assignment()
        ours = has_grad and assignment is not None and claims.may_carry(var, assignment.model)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    @cached_property
    def host(self) -> CirculantESS:
        host = _built_host(self._steps, set(self.var_names))
        assert host is not None
        return host

    @cached_property
    def _walker(self) -> DurbinMetropolis | None:
        walkers = (step for step in single_steps(self._steps) if isinstance(step, DurbinMetropolis))
        return next((step for step in walkers if step.works_with(self.host)), None)

    def set_rng(self, rng: Any) -> None:
        """Start a new chain (PyMC 5)."""
        self.tune, self.divergences = True, 0
        self.host.hand_over()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain (PyMC 6)."""
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw."""
        started, used = time.perf_counter(), time.process_time()
        point = self.host.draw_with(point, self._walker, self.var_names, self.options)
        assert self.host.sampler is not None
        counts, (step_size, average) = self.host.sampler.counts, self.host.sampler.step_sizes
        self.divergences += bool(counts.diverging) and not self.tune
        statistics = trajectory_statistics(counts, average) | {
            "step_size": step_size if self.tune else average,
            "divergences": self.divergences,
            "reached_max_treedepth": bool(counts.reached_max_depth) and not self.tune,
            "largest_eigval": np.nan,  # As under PyMC's default mass matrix.
            "smallest_eigval": np.nan,
            "perf_counter_start": started,
            "perf_counter_diff": time.perf_counter() - started,
            "process_time_diff": time.process_time() - used,
        }
        return point, [{name: statistics[name] for name in self.stats_dtypes_shapes}]
