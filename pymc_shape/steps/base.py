"""What `CirculantESS` and `DurbinMetropolis` share: their life cycle, and one sampler."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pymc.exceptions import SamplingError
from pymc.model import modelcontext
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from pymc_shape.sampler.compile import claims, foreign
from pymc_shape.sampler.settings import Settings
from pymc_shape.steps.assignment import Assignment, current_assignment
from pymc_shape.steps.pairing import Pairing

if TYPE_CHECKING:
    from pymc_shape.sampler.compile.density import Density, Loaded
    from pymc_shape.sampler.mcmc.counts import Counts
    from pymc_shape.sampler.sampler import Sampler

Point = dict[str, np.ndarray]


@dataclass_state
class CurveStepState(StepMethodState):
    tune: bool
    sampler: Any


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
        if not claims.is_curve(rv) and not foreign.may_move(rv, model):
            raise ValueError(
                f"`vars` holds {rv.name!r}, which belongs to another plugin's step, or has a "
                "transform that is periodic or cannot be inverted. Leave it to PyMC."
            )
    return rvs


class CurveStep(BlockedStep):
    """When the two steps are paired, `CirculantESS` makes the moves of both in its sweeps."""

    _state_class = CurveStepState

    def __new__(cls, vars: Any = None, *args: Any, **kwargs: Any) -> Any:
        # PyMC would take None for a variable, and split an unblocked step into one per variable.
        given = modelcontext(kwargs.get("model")).value_vars if vars is None else vars
        return super().__new__(cls, given, *args, **kwargs | {"blocked": True})

    def __init__(self, rvs: list[Any], model: Any, rng: Any) -> None:
        self._vars = [model.rvs_to_values[rv] for rv in rvs]
        self.var_names = tuple(value.name for value in self._vars)
        self.model = model
        self._foreign: frozenset[str] = frozenset()
        self.set_rng(rng)
        if (assignment := current_assignment()) is not None:
            self._join_run(assignment)

    def _join_run(self, assignment: Assignment) -> None:
        self._foreign = assignment.given_to_plugins()
        assignment.drop_unrecorded_lp(self)

    @property
    def vars(self) -> list[Any]:
        # If the user built this step, PyMC calls nothing else of it while assigning the others.
        if (assignment := current_assignment()) is not None:
            self._join_run(assignment)
        return self._vars

    def set_rng(self, rng: Any) -> None:
        """Start a new chain (PyMC 5)."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self.sampler: Sampler | None = None
        self._pairing = Pairing(self)
        self._prepared: tuple[Sampler, Settings, Density, Loaded] | None = None
        self._checked: bool | None = None  # The value of `tune` at the last check of the density.

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain (PyMC 6)."""
        self.set_rng(rng)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prepared": None}

    def works_with(self, other: "CurveStep") -> bool:
        raise NotImplementedError

    def _density(self, point: Point) -> "Density":
        raise NotImplementedError

    def _take_turn(self, point: Point, partner: Any) -> tuple[Point, dict[str, Any]]:
        raise NotImplementedError

    def last_counts(self) -> "Counts":
        """What this step's own sampler did in the latest draw."""
        if self.sampler is not None:
            return self.sampler.counts
        from pymc_shape.sampler.mcmc.counts import Counts

        return Counts()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw."""
        point, statistics = self._take_turn(point, self._pairing.take_turn(point))
        return self._pairing.end_turn(point, self.var_names[0]), [statistics]

    def _prepare(self, point: Point, asked: Settings) -> tuple["Sampler", "Density", "Loaded"]:
        """Load the data and build the sampler, unless those from the last draw still hold."""
        loaded, new_data = None, False
        if self._prepared is not None:
            sampler, settings, density, loaded = self._prepared
            new_data = not loaded.is_current()
            if sampler is self.sampler and settings == asked and not new_data:
                return sampler, density, loaded
        from pymc_shape.sampler.sampler import Sampler

        density, kept = self._density(point), self.sampler
        if loaded is None or new_data:
            loaded = density.load()
        scalars, theta = (
            tuple(name for name in names if name not in self._foreign)
            for names in (asked.scalars, asked.theta)
        )
        settings = asked._replace(scalars=scalars, theta=theta)
        if kept is None or kept.settings != settings or not kept.suits(density, loaded):
            kept = self.sampler = Sampler(density, loaded, settings, point)
        if new_data:
            kept.ahead.clear()
        else:
            self._checked = None
        self._prepared = kept, asked, density, loaded
        return kept, density, loaded

    def _draw(self, point: Point, settings: Settings) -> Point:
        sampler, density, loaded = self._prepare(point, settings)
        if self._checked != self.tune:
            sampler.check(density.guard, loaded, point)
            self._checked = self.tune
        moved = sampler.draw(point, loaded, self.tune, self.rng)
        loaded.raise_errors()
        return moved or self._refuse(point)

    def _refuse(self, point: Point) -> Any:
        try:
            self.model.check_start_vals(point)
            names = " or ".join(repr(rv.name) for rv in claims.curves(self.model))
            reason = f"The amplitude, nu or ls of {names} is out of range at the starting point."
        except SamplingError as error:
            reason = str(error)
        # Not a SamplingError: PyMC's workers report that one and then carry on.
        raise ValueError(f"{reason}\nPass `initvals` at which the model's density is finite.")
