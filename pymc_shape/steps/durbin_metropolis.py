"""The step for a curve's amplitude, smoothness and length scale."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pymc.model import modelcontext
from pymc.step_methods.compound import Competence

from pymc_shape.sampler.compile import claims
from pymc_shape.sampler.settings import Settings
from pymc_shape.steps.assignment import model_being_assigned
from pymc_shape.steps.base import CurveStep, Point, free_variables
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.statistics import durbin_statistics

if TYPE_CHECKING:
    from pymc_shape.sampler.compile.density import Density


class DurbinMetropolis(CurveStep):
    """Metropolis walks on the hyperparameters of `ConstrainedGP` curves, by Durbin's recursion.

    `pm.sample` assigns it by itself; pass options as ``pm.sample(durbin_metropolis={...})``.
    Beside `CirculantESS`, it makes its moves in each of that step's sweeps.

    Parameters
    ----------
    vars : list of variables, optional
        By default, the continuous variables behind every curve's `amplitude`, `nu` and `ls`.
    moves : {"all", "centred"}
        "all" adds moves that carry the coefficients along. "centred" holds them, as the paper does.
    model : Model, optional
    rng : int or Generator, optional
    initial_point, compile_kwargs, blocked
        Passed by PyMC. The model is always compiled with numba.

    Examples
    --------
    >>> with model:
    ...     idata = pm.sample(step=[ps.CirculantESS(), ps.DurbinMetropolis(moves="centred")])
    """

    name = "durbin_metropolis"
    stats_dtypes_shapes: dict[str, Any] = {
        "durbin_accept_centred": (np.float64, []),
        "durbin_accept_noncentred": (np.float64, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        moves: str = "all",
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        if moves not in ("all", "centred"):
            raise ValueError(f"`moves` is {moves!r}. Pass 'all' or 'centred'.")
        model = modelcontext(model)
        rvs = free_variables(claims.hyperparameters(model) if vars is None else vars, model)
        valid = [*filter(claims.is_continuous, claims.behind_priors(claims.curves(model), model))]
        if not valid:
            raise ValueError(
                "No curve in the model has a random amplitude, nu or ls, so DurbinMetropolis has "
                "nothing to sample. Leave it out."
            )
        if not rvs or not set(rvs) <= set(valid):
            raise ValueError(
                f"`vars` is {vars}, but DurbinMetropolis takes only the continuous variables "
                f"behind a curve's amplitude, nu or ls. Choose from {sorted(map(str, valid))}."
            )
        super().__init__(rvs, model, rng)
        self.moves = moves
        self._curves = [c for c in claims.curves(model) if claims.parents([c], model) & set(rvs)]

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        model = model_being_assigned()
        ours = model is not None and var in claims.hyperparameters(model)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    def works_with(self, other: CurveStep) -> bool:
        names = {self.model.rvs_to_values[curve].name for curve in self._curves}
        return isinstance(other, CirculantESS) and not names.isdisjoint(other.var_names)

    def _density(self, point: Point) -> "Density":
        from pymc_shape.sampler.compile.density import Density

        if self._prepared is not None:
            return self._prepared[2]
        return Density(self.model, self._curves, [], [], point)

    def _take_turn(self, point: Point, partner: Any) -> tuple[Point, dict[str, Any]]:
        first = self._pairing.is_first_draw
        if partner is None:
            # One may yet come later in the first draw, so a new chain sits that draw out.
            if self.sampler is not None or not first:
                settings = Settings(None, None, (), self.var_names, self.moves == "centred")
                point = self._draw(point, settings)
        elif first and partner.sampler is not None and not partner.sampler.settings.theta:
            point = partner._take_turn(point, self)[0]  # It has drawn, but without our moves.
        return point, durbin_statistics((partner or self).last_counts())
