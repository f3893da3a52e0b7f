"""The step size of `nuts`, by dual averaging (Hoffman and Gelman 2014) with PyMC's options."""

from typing import Any

import numpy as np

from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct

# Seven steps of this size make a U-turn on a Gaussian. Longer ones would save none, and diverge
# more readily in a hierarchy's tails. A user who lowers `target_accept` gets them all the same.
LARGEST = 0.48
EARLY = 200  # Trajectories.


class StepSize(Struct):
    """The fields from `target_accept` on are `pm.NUTS`'s options."""

    log_step: float
    log_average: float
    log_centre: float
    shortfall: float  # Of the acceptance, as a running mean.
    count: int
    divergence_rate: float  # At steps up to about the average, as a running mean.
    target_accept: float
    max_treedepth: int
    early_max_treedepth: int
    Emax: float
    adapt_step_size: bool
    gamma: float
    k: float
    t0: float


def make_step_size(dimension: int, step_scale: float, **options: Any) -> StepSize:
    start = np.log(step_scale / dimension**0.25)
    return StepSize(start, start, start + np.log(10), 0.0, 0, 0.0, **options)


@jitable
def _concern(step: StepSize) -> float:
    """From 0 to 1, as tuning saw divergences. It stays 0 if the user has asked for long steps."""
    return min(step.divergence_rate / 0.015, 1.0) if step.target_accept >= 0.8 else 0.0


@jitable
def tuned(step: StepSize) -> float:
    """The step size after tuning. Divergences halve it, as a higher `target_accept` would."""
    average = np.exp(step.log_average)
    if step.adapt_step_size and step.target_accept >= 0.8:
        return min(average, LARGEST) * (1.0 - 0.5 * _concern(step))
    return average


@jitable
def choose(step: StepSize, tune: bool, rng: np.random.Generator) -> tuple[float, int, bool]:
    """A trajectory's step size, the limit on its depth, and whether to adapt to it.

    A few trajectories take far shorter steps, to enter and leave places where the rest diverge.
    Without them, a chain can stay for good in the tail of an HSGP's amplitude.
    """
    depth = step.early_max_treedepth if tune and step.count < EARLY else step.max_treedepth
    size = np.exp(step.log_step) if tune else tuned(step)
    if step.adapt_step_size and rng.random() < 0.02 + 0.13 * _concern(step):
        return size / 3, depth, False
    return size, depth, tune


@jitable
def adapt(step: StepSize, acceptance: float, diverging: bool) -> None:
    if step.adapt_step_size and step.count > EARLY and step.log_step < step.log_average + 0.1:
        step.divergence_rate += (diverging - step.divergence_rate) / 300
    step.count += 1
    if step.adapt_step_size:
        gain, weight = np.sqrt(step.count) / step.gamma, float(step.count) ** -step.k
        # A path is exact at any step, so the step is held to a quarter of its period.
        change = (step.target_accept - acceptance - step.shortfall) / (step.count + step.t0)
        step.shortfall = max(
            step.shortfall + change, (step.log_centre - np.log(0.5 * np.pi)) / gain
        )
        step.log_step = max(step.log_centre - gain * step.shortfall, -200.0)
        step.log_average += weight * (step.log_step - step.log_average)


def relative_size(step: StepSize, dimension: int) -> float:
    """The step size, over that for a Gaussian whose covariance is the inverse mass matrix."""
    return np.exp(step.log_average) / min(1.7 / dimension**0.25, LARGEST)
