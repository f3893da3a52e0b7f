"""Keeps a chain's stand-in up to date: after each window of tuning, and as other steps move."""

from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.moves import pressure, sweep
from pymc_shape.moves.assembly import set_stand_in
from pymc_shape.moves.curvature import Surveyor
from pymc_shape.moves.stand_in import StandIn, Window, fit_stand_in
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import log_amplitudes, precisions


@dataclass(frozen=True)
class Fitted:
    """A stand-in, and the circumstances of its fit."""

    stand_in: StandIn
    surveyor: Surveyor
    window: Window
    theta: Floats
    pressures: list[float]  # By curve.

    def follow_others(self) -> None:
        """Shift z for where the other variables are now. That is exact: the moves hold them."""
        chain, fit = self.surveyor.chain, self.stand_in
        x = chain.x.copy()
        x[chain.theta] = self.theta
        found = self.surveyor.gradients(x, (fit.mean + chain.centre[: chain.size])[None])
        shift = fit.pull @ (found[0, 1:] / precisions(chain, x[None]) - self.window.reference)
        chain.target[:] = fit.target + shift if np.isfinite(shift).all() else fit.target


def centre_riders(chain: Chain, draws: Floats) -> None:
    """Set the riders' working priors. A row of `draws` starts with the entries on the ellipse."""
    riders = slice(chain.first_rider, chain.size)
    chain.centre[riders] = draws[:, riders].mean(axis=0)
    # A slice's width settles at a few conditional sds, even in a short window.
    chain.variance[riders] = np.maximum(5 * draws[:, riders].std(axis=0), chain.widths[riders]) ** 2


def _fit(
    chain: Chain, kept: Floats, stale: bool, effort: int, rng: np.random.Generator
) -> Fitted | None:
    surveyor = Surveyor(chain)
    window = Window.measure(surveyor, kept, stale)
    if window is None:
        return None
    # The curvature hardly varies if the last stand-in did well.
    count = min(len(kept), 2 if chain.turn_rate > 0.85 else max(2, effort))
    draws = kept[np.linspace(len(kept) - 1, 0, count).astype(int)]
    survey = surveyor.survey(draws, rng)
    pressures = [pressure.pressure(c, *survey, window) for c in chain.curves[: chain.n_moving]]
    fit = fit_stand_in(surveyor, window, draws, survey, rng)
    if fit is None:
        return None
    return Fitted(fit, surveyor, window, kept[:, chain.theta].mean(axis=0), pressures)


def refit(
    chain: Chain, history: Floats, kept: Floats, stale: bool, effort: int, rng: np.random.Generator
) -> Fitted | None:
    """Install a new stand-in, whose curvature is a mean over up to `effort` of the `kept` draws.

    If none can be fitted, the old one stays and the result is None.
    """
    position, before = chain.x.copy(), chain.centre[: chain.size].copy()
    centre_riders(chain, history)
    # σ = 1 comes to mean the window's typical noise, and the old stand-in follows suit.
    ratio = np.sqrt(precisions(chain, kept).mean())
    chain.noise_unit /= ratio
    set_stand_in(chain, ratio * chain.whole_design, ratio * chain.target)
    # Which directions matter is judged under the widest prior that the window saw.
    chain.x[:] = kept[log_amplitudes(chain, kept)[:, : chain.n_moving].sum(axis=1).argmax()]
    sweep.run(chain, 0, 0, 0, rng)
    try:
        fitted = _fit(chain, kept, stale, effort, rng)
    except np.linalg.LinAlgError:  # Far from the posterior, L's curvature can overflow.
        fitted = None
    if fitted is None:
        shift = chain.whole_design @ (chain.centre[: chain.size] - before)
        set_stand_in(chain, chain.whole_design, chain.target - shift)
    else:
        set_stand_in(chain, fitted.stand_in.design, fitted.stand_in.target)
    chain.x[:] = position
    return fitted
