"""A step that is divided until it keeps its energy (Bou-Rabee, Carpenter, Kleppe and Liu 2025).

It is made of the fewest leapfrog steps, from 1, 2, 4 and so on, over which the energy stays within
a tolerance. That is reversible only if the same search from the far end finds the same number.
"""

from typing import NamedTuple

from pymc_shape.arrays import Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import set_scaled
from pymc_shape.sampler.mcmc.dynamics import Dynamics, prepare_flow
from pymc_shape.sampler.mcmc.leapfrog import End, copy_end, leapfrog, make_end
from pymc_shape.sampler.mcmc.mass import Mass

TOLERANCE = 1.0
# A failure straight after this many steps that kept the energy within a hundredth of the tolerance
# is a jump in the density, which no division cures. The step is then left whole.
CALM = 8
UNDECIDED, WHOLE = -1, 0


class Stepper(Struct):
    """Room for one step, and what the last one did."""

    u: Ints  # Its entries of x.
    start: End
    trial: End
    first_error: float  # The energy error after the latest undivided try.
    gradients: int
    reflections: int  # Of the latest try; -1 if its path was abandoned.


class Step(NamedTuple):
    error: float  # Of the energy, since the trajectory began.
    whole_error: float  # What that would be if the step were not divided.
    parts: int
    reflections: int
    completed: bool
    reversible: bool


def make_stepper(x_size: int, q_size: int, u: Ints) -> Stepper:
    start, trial = (make_end(x_size, q_size, q_size + u.size) for _ in range(2))
    return Stepper(u.copy(), start, trial, 0.0, 0, 0)


@jitable
def _search(
    end: End, stepper: Stepper, dynamics: Dynamics, mass: Mass, time: float, most: int
) -> int:
    """Move `end`, a copy of the start, by the fewest parts that will do. Returns their number."""
    parts, start = 1, stepper.start
    while parts <= most:
        if parts > 1:
            copy_end(start, end)
            prepare_flow(dynamics, end.q, True)
        low = high = start.offset - start.residual
        stepper.reflections = 0
        for done in range(parts):
            error, more, completed = leapfrog(end, dynamics, stepper.u, mass, time / parts)
            stepper.gradients += 1
            stepper.reflections = stepper.reflections + more if completed else -1
            if parts == 1:
                stepper.first_error = error
            calm = done >= CALM and high - low < 0.01 * TOLERANCE
            low, high = min(low, error), max(high, error)
            if high - low > TOLERANCE:
                if calm or not completed:
                    return WHOLE
                break
        else:
            return parts
        parts *= 2
    return UNDECIDED


@jitable
def refined_step(
    end: End,
    stepper: Stepper,
    dynamics: Dynamics,
    mass: Mass,
    time: float,
    most: int,
    max_error: float,
) -> Step:
    """Move `end` on, after `prepare_flow`, in at most `most` parts."""
    start, trial = stepper.start, stepper.trial
    copy_end(end, start)
    parts = max(_search(end, stepper, dynamics, mass, time, most), WHOLE)
    whole_error = stepper.first_error
    if parts == WHOLE and whole_error <= max_error:
        copy_end(start, end)
        prepare_flow(dynamics, end.q, True)
        stepper.reflections = leapfrog(end, dynamics, stepper.u, mass, time)[1]
    error = whole_error if parts == WHOLE else end.offset - end.residual
    reflections, reversible = stepper.reflections, True
    if parts != 1 and error <= max_error:
        copy_end(end, start)
        set_scaled(-1.0, end.velocity, start.velocity)
        copy_end(start, trial)
        back = _search(trial, stepper, dynamics, mass, time, parts // 2 if parts else most)
        reversible = back in (UNDECIDED, parts)
        reversible &= prepare_flow(dynamics, end.q, True)
    return Step(
        error, whole_error, max(parts, 1), max(reflections, 0), reflections >= 0, reversible
    )
