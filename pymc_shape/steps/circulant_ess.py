"""The step for a curve's coefficients."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from pymc.model import modelcontext
from pymc.stats.convergence import SamplerWarning
from pymc.step_methods.compound import Competence

from pymc_shape.model.engines import refuse_external_nuts
from pymc_shape.model.variable import fits_in_a_block
from pymc_shape.sampler.compile import claims
from pymc_shape.sampler.settings import NutsOptions, Settings
from pymc_shape.steps.assignment import Assignment, current_assignment, model_being_assigned
from pymc_shape.steps.base import CurveStep, Point, free_variables
from pymc_shape.steps.statistics import ellipse_statistics
from pymc_shape.steps.warning import DIVERGED, Warner, pressed_message

if TYPE_CHECKING:
    from pymc_shape.sampler.compile.density import Density


def _takes_scalar(rv: Any, model: Any) -> bool:
    """Scalars go with the vectors if there are any, and to NUTS if the user has options for it."""
    assignment = current_assignment() or Assignment(model, [], set(), {}, {})
    if rv.ndim or not assignment.waiting(claims.curves(model)) or rv not in claims.scalars(model):
        return False
    return not ("nuts" in assignment.options or assignment.waiting(claims.vectors(model)))


class CirculantESS(CurveStep):
    """Elliptical slice sampling for `ConstrainedGP` coefficients, with circulant prior draws.

    By default the ellipse is fitted to the data, and as that fit improves, most slices give way to
    exact Hamiltonian moves along it.

    `pm.sample` assigns it by itself; pass options as ``pm.sample(circulant_ess={...})``.

    Parameters
    ----------
    vars : list of variables, optional
        Curves' coefficients, and continuous variables to update with them. By default every
        curve and, unless ``ellipse="prior"``, up to 32 scalars that no other prior uses.
    ellipse : {"adapted", "prior"}
        "adapted" bends the ellipse toward the data and reflects it off the constraint. "prior" is
        Algorithm 1 of Ray, Pati and Bhattacharya; other variables in `vars` get slice updates.
    sweeps : int, optional
        Updates per draw. By default chosen in tuning.
    carry : bool, default True
        Sample the continuous variables that would go to PyMC's NUTS as well, in compiled
        trajectories together with the curves. With False they are left to PyMC.
    model : Model, optional
    rng : int or Generator, optional
    initial_point, compile_kwargs, blocked
        Passed by PyMC. The model is always compiled with numba.

    Examples
    --------
    >>> with model:
    ...     idata = pm.sample(step=ps.CirculantESS(sweeps=20))
    """

    name = "circulant_ess"
    stats_dtypes_shapes: dict[str, Any] = {
        "ellipse_sweeps": (np.int64, []),
        "ellipse_accept": (np.float64, []),
        "ellipse_reflections": (np.float64, []),
        "ellipse_abandoned": (np.int64, []),
        "warning": (SamplerWarning, None),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        ellipse: str = "adapted",
        sweeps: int | None = None,
        carry: bool = True,
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        from pymc_shape.sampler.compile.density import Density
        from pymc_shape.sampler.precompile import precompiling

        if ellipse not in ("adapted", "prior"):
            raise ValueError(f"`ellipse` is {ellipse!r}. Pass 'adapted' or 'prior'.")
        if sweeps is not None and (not isinstance(sweeps, Integral) or sweeps < 1):
            raise ValueError(f"`sweeps` is {sweeps!r}. Pass a whole number from 1 up, or None.")
        model = modelcontext(model)
        if vars is None:
            vars = claims.curves(model) + (claims.scalars(model) if ellipse == "adapted" else [])
        rvs = free_variables(vars, model)
        curves = [rv for rv in rvs if claims.is_curve(rv)]
        if not curves or not all(map(claims.is_continuous, rvs)):
            raise ValueError(
                f"`vars` is {vars}. Pass at least one curve's coefficients, such as "
                f"model[{claims.curves(model)[0].name!r}], and only continuous variables."
            )
        super().__init__(rvs, model, rng)
        has_groups = not all(map(fits_in_a_block, curves))
        ellipse = "adapted" if has_groups else ellipse  # Algorithm 1 is for curves in q.
        self.ellipse, self.sweeps = ellipse, sweeps and int(sweeps)
        self._warner = Warner()
        self._handed_over = False
        # Compiled here, so that worker processes need not.
        scalars = [rv for rv in rvs if rv not in curves]
        point = initial_point or model.initial_point(0)
        carried = claims.carried_variables(model, scalars) if carry and ellipse == "adapted" else []
        assignment = current_assignment()
        with precompiling(
            bool(carried) or has_groups, assignment is None or assignment.shows_progress
        ):
            self.density = Density(model, curves, scalars, carried, point)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        model = model_being_assigned()
        if claims.is_curve(var):
            refuse_external_nuts()
        elif model is not None and var in model.free_RVs and claims.hides_coefficients(var, model):
            warnings.warn(
                f"{var.name!r} holds ConstrainedGP coefficients in a form that CirculantESS cannot "
                "sample, such as inside another distribution. PyMC's own steps will take it, and "
                "may mix very poorly. Use ConstrainedGP itself, with `by` for several curves.",
                UserWarning,
                stacklevel=2,
            )
        ours = claims.is_curve(var) or (model is not None and _takes_scalar(var, model))
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    def _join_run(self, assignment: Assignment) -> None:
        super()._join_run(assignment)
        self._handed_over = False

    def works_with(self, other: CurveStep) -> bool:
        return not isinstance(other, CirculantESS) and other.works_with(self)

    def _density(self, point: Point) -> "Density":
        return self.density

    def _settings(self, partner: Any) -> Settings:
        if partner is None and self._pairing.is_first_draw and self.sampler is not None:
            return self.sampler.settings  # A resumed chain, whose partner is yet to come.
        walks = () if partner is None else (partner.var_names, partner.moves == "centred")
        return Settings(self.ellipse, self.sweeps, tuple(self.density.scalars), *walks)

    def hand_over(self) -> None:
        """Have the next turn only report on the latest draw, since `draw_with` makes them."""
        self._handed_over = True

    def draw_with(
        self,
        point: Point,
        partner: CurveStep | None,
        carried: tuple[str, ...],
        options: NutsOptions,
    ) -> Point:
        """Make a draw for `CompiledNUTS`, which also moves the variables named."""
        self.hand_over()
        if partner is not None:
            self._pairing.join(partner._pairing)
        return self._draw(point, self._settings(partner)._replace(carried=carried, nuts=options))

    def _take_turn(self, point: Point, partner: Any) -> tuple[Point, dict[str, Any]]:
        alone, self._handed_over = not self._handed_over, False
        if alone:
            point = self._draw(point, self._settings(partner))
        counts = self.last_counts()
        statistics = ellipse_statistics(counts) | {"warning": None}
        if not self.tune and self.sampler and (pressed := self.sampler.take_pressed_curves()):
            statistics["warning"] = self._warner.warn("pressed", pressed_message(pressed))
        elif not self.tune and alone and counts.diverging:  # No NUTS step is there to count it.
            statistics["warning"] = self._warner.warn("diverged", DIVERGED)
        return point, statistics
