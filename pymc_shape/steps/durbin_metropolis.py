"""The step for a curve's amplitude, smoothness and length scale."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pymc.model import modelcontext
from pymc.step_methods.compound import Competence

from pymc_shape.compile import claims
from pymc_shape.steps.base import CurveStep, free_variables
from pymc_shape.steps.circulant_ess import CirculantESS

if TYPE_CHECKING:
    from pymc_shape.compile.density import Density
    from pymc_shape.steps.blocks import Settings
    from pymc_shape.steps.sampler import Sampler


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
        valid = [
            rv for rv in claims.parents(claims.curves(model), model) if claims.is_continuous(rv)
        ]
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
        model, _ = claims.being_assigned()
        ours = model is not None and var in claims.hyperparameters(model)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    def _team(self, companions: list[Any]) -> list[CurveStep]:
        values = {self.model.rvs_to_values[curve] for curve in self._curves}
        for step in companions:
            if isinstance(step, CirculantESS) and values.intersection(step.vars):
                partners = [s for s in companions if isinstance(s, DurbinMetropolis)]
                if partners[0] is self:
                    return [step, self]
        return [self]

    def _work(self, team: list[Any], point: Any) -> tuple["Density", "Settings"]:
        from pymc_shape.compile.density import Density
        from pymc_shape.steps.blocks import Settings

        theta = [value.name for value in self.vars]
        density = Density(self.model, self._curves, [], False, point)
        return density, Settings(None, None, theta, self.moves == "centred")

    def _statistics(self, sampler: "Sampler") -> dict[str, Any]:
        centred, others = sampler.walk_rates()
        return {"durbin_accept_centred": centred, "durbin_accept_noncentred": others}
