"""The step size of `nuts`, by dual averaging (Hoffman and Gelman 2014) with PyMC's options."""

from typing import Any

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct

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
    return StepSize(start, start, start + np.log(10), 0.0, 0, **options)


@jitable
def tuned(step: StepSize) -> float:
    """The step size after tuning."""
    average = np.exp(step.log_average)
    if step.adapt_step_size and step.target_accept >= 0.8:
        return min(average, LARGEST)
    return average


@jitable
def choose(step: StepSize, tune: bool) -> tuple[float, int]:
    """A trajectory's step size, and the limit on its depth."""
    depth = step.early_max_treedepth if tune and step.count < EARLY else step.max_treedepth
    return np.exp(step.log_step) if tune else tuned(step), depth


@jitable
def adapt(step: StepSize, acceptance: float) -> None:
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
