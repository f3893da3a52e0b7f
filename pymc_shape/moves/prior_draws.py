"""Draws from a curve's prior: by rejection if that works soon, else from the reflected ellipse."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import log_expit

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import callback
from pymc_shape.moves import sweep
from pymc_shape.moves.assembly import CurvePlan, Plan, build_chain
from pymc_shape.moves.gaussian import draw_priors
from pymc_shape.moves.state import ACCEPTED_PATHS, Chain
from pymc_shape.prior.matern import MAX_SMOOTHNESS
from pymc_shape.prior.support import Support

REJECTION_BATCHES = (4, 28, 96)
TURNS = 40  # Each quarter turn about halves what the chain remembers of its start, or better.


def _no_data(x: Any, data: Any, out: Any) -> None:
    """Serves as both L and the hyperparameter function: x starts with (τ, ν, ℓ)."""
    out[0], out[1], out[2], out[3] = 0.0, x[0], x[1], x[2]


@cache
def _compiled_no_data() -> Any:
    return callback(_no_data)


def prior_chain(support: Support, amplitude: float, smoothness: float, lengthscale: float) -> Chain:
    """A chain at the prior's starting point; the coefficients are `chain.x[3:]`."""
    plan = Plan(moving=[CurvePlan(support, 3, 1, (smoothness, lengthscale))])
    x = np.concatenate([[amplitude, smoothness, lengthscale], support.start(amplitude)])
    chain = build_chain(plan, x, 4, 4)
    chain.value_function = chain.hyper_function = _compiled_no_data().address
    chain.slice_share = 0.0
    return chain


def _accepted(support: Support, draws: Floats, rng: np.random.Generator) -> Floats:
    if math.isfinite(support.sharpness):
        walled = draws[:, np.isfinite(support.lower)]
        chance = log_expit(support.sharpness * walled).sum(axis=1)
        return draws[chance > -rng.standard_exponential(len(draws))]
    inside = ((draws >= support.lower) & (draws <= support.upper)).all(axis=1)
    return draws[inside & (draws @ support.rise <= support.top)]


def draw_coefficients(
    support: Support,
    amplitude: float,
    smoothness: float,
    lengthscale: float,
    rng: np.random.Generator,
) -> Floats:
    """One draw, independent of all others."""
    valid = 0 < smoothness <= MAX_SMOOTHNESS and 0 < lengthscale < math.inf
    if not (valid and 0 <= amplitude < math.inf):
        raise ValueError(
            f"A ConstrainedGP cannot be drawn with amplitude={amplitude:g}, nu={smoothness:g} and "
            f"ls={lengthscale:g}. Give them priors that keep amplitude > 0, "
            f"0 < nu <= {MAX_SMOOTHNESS:g} and ls > 0."
        )
    # Vague priors draw amplitudes whose squares underflow or overflow.
    chain = prior_chain(support, min(max(amplitude, 1e-100), 1e100), smoothness, lengthscale)
    sweep.run(chain, 0, 0, 0, rng)
    for batch in REJECTION_BATCHES:
        draws = np.empty((batch, support.size))
        draw_priors(chain, draws, rng)
        if len(kept := _accepted(support, draws, rng)):
            return kept[0].copy()

    chain.gain = 1.0  # Only to shorten the paths, should they take too many reflections.
    for _ in range(20):
        sweep.run(chain, sweep.ELLIPSE, 5, 1, rng)
        if chain.counts[ACCEPTED_PATHS] >= 5:
            chain.gain = 0.0
            sweep.run(chain, sweep.ELLIPSE, TURNS, 1, rng)
            return chain.x[3:].copy()
    raise ValueError(
        f"A ConstrainedGP cannot be drawn with amplitude={amplitude:g}, which is far too large "
        "for its bounds. Use an amplitude of about the distance between them."
    )
