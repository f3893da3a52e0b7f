"""What the two step methods share: their life cycle, and one sampler between them."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pymc.exceptions import SamplingError
from pymc.model import modelcontext
from pymc.step_methods.compound import BlockedStep, CompoundStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from pymc_shape.compile import claims, others

if TYPE_CHECKING:
    from pymc_shape.compile.density import Density, Loaded
    from pymc_shape.steps.blocks import Settings
    from pymc_shape.steps.sampler import Sampler


@dataclass_state
class CurveStepState(StepMethodState):
    tune: bool
    sampler: Any


def _members(step: Any) -> Iterator[Any]:
    if isinstance(step, CompoundStep):
        for method in step.methods:
            yield from _members(method)
    else:
        yield step


def free_variables(vars: Any, model: Any) -> list[Any]:
    """The random variables that a user's `vars` stands for."""
    if not claims.curves(model):
        raise ValueError("The model has no ConstrainedGP to sample. Use PyMC's own steps for it.")
    given = list(vars) if isinstance(vars, list | tuple) else [vars]
    for variable in given:
        if variable not in model.free_RVs and variable not in model.value_vars:
            raise ValueError(
                f"`vars` holds {variable!r}, which is not a free variable of the model. For a "
                "curve 'f', pass model['f_coef']; or leave `vars` out."
            )
    chosen = get_value_vars_from_user_vars(given, model)
    rvs = [rv for rv in model.free_RVs if model.rvs_to_values[rv] in chosen]
    for rv in rvs:
        if not claims.is_curve(rv) and not others.may_move(rv, model):
            raise ValueError(
                f"`vars` holds {rv.name!r}, which belongs to another plugin's step, or has a "
                "transform that is periodic or cannot be inverted. Leave it to PyMC."
            )
    return rvs


class CurveStep(BlockedStep):
    """The moves of both steps interleave in one compiled call, made by whichever comes first."""

    _state_class = CurveStepState

    def __new__(cls, vars: Any = None, *args: Any, **kwargs: Any) -> Any:
        # PyMC would take None for a variable, and split an unblocked step into one per variable.
        given = modelcontext(kwargs.get("model")).value_vars if vars is None else vars
        return super().__new__(cls, given, *args, **kwargs | {"blocked": True})

    def __init__(self, rvs: list[Any], model: Any, rng: Any) -> None:
        self.vars = [model.rvs_to_values[rv] for rv in rvs]
        self.model = model
        self.set_rng(rng)

    def set_rng(self, rng: Any) -> None:
        """Start a new chain (PyMC 5)."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self.sampler: Sampler | None = None
        self._leader: CurveStep | None = None
        self._alone = False
        self._loaded: Loaded | None = None
        self._density: Density | None = None
        self._checked: bool | None = None  # The value of `tune` at the last check of the density.
        self._connected: Sampler | None = None

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain (PyMC 6)."""
        self.set_rng(rng)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": None, "_connected": None}

    def _companions(self) -> list[Any]:
        """The steps that run with this one, in order. PyMC tells a step nothing of the others."""
        found, frame = [self], sys._getframe().f_back
        while frame is not None:
            if frame.f_code is CompoundStep.step.__code__:
                members = list(_members(frame.f_locals["self"]))
                found = members if self in members else found
            frame = frame.f_back
        return found

    def _team(self, companions: list[Any]) -> list["CurveStep"]:
        """This step, and the one whose moves it shares."""
        raise NotImplementedError

    def _work(self, team: list["CurveStep"], point: Any) -> tuple["Density", "Settings"]:
        raise NotImplementedError

    def _statistics(self, sampler: "Sampler") -> dict[str, Any]:
        raise NotImplementedError

    def _prepare(self, point: Any) -> None:
        from pymc_shape.steps.sampler import Sampler

        companions = self._companions()
        team = self._team(companions)
        self._leader = min(team, key=companions.index)
        self._alone = len(team) == len(companions)
        if self._leader is self:
            density, settings = team[0]._work(team, point)
            foreign = others.variables_of(companions, by_pymc=False)
            density = density.restricted(others.variables_of(companions, by_pymc=True), foreign)
            settings = replace(settings, theta=[n for n in settings.theta if n not in foreign])
            new_data = self._loaded is not None and not self._loaded.is_current()
            self._loaded = density.load()
            if self.sampler is None or not self.sampler.suits(density, self._loaded):
                self.sampler = Sampler(density, self._loaded, settings, point)
            self.sampler.connect(self._loaded, new_data)
            self._density, self._checked = density, self._checked if new_data else None
            self._connected = self.sampler

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        """Make one draw."""
        ready = self.sampler is not None and self.sampler is self._connected
        ready = ready and self._loaded is not None and self._loaded.is_current()
        if self._leader is None or (self._leader is self and not ready):
            self._prepare(point)
        assert self._leader is not None and self._leader.sampler is not None
        sampler = self._leader.sampler
        if self._leader is self:
            assert self._loaded is not None and self._density is not None
            if self._checked != self.tune:
                self._density.check(self._loaded, point, sampler.changed)
                self._checked = self.tune
            moved = sampler.draw(point, self.tune, self._alone, self.rng)
            if self._loaded.caller.errors:
                raise self._loaded.caller.errors.pop()
            point = moved or self._refuse(point)
        return point, [self._statistics(sampler)]

    def _refuse(self, point: dict[str, np.ndarray]) -> Any:
        try:
            self.model.check_start_vals(point)
            reason = "A curve's amplitude, nu or ls is out of range at the starting point."
        except SamplingError as error:
            reason = str(error)
        # Not a SamplingError: PyMC's workers report that one and then carry on.
        raise ValueError(f"{reason}\nPass `initvals` at which the model's density is finite.")
