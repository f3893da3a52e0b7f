"""With `sharpness`, a sigmoid is a hard wall at a random, logistic position."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.sampler.mcmc.constraints import Constraints, log_sigmoid


@jitable
def draw_soft_walls(constraints: Constraints, q: Floats, rng: np.random.Generator) -> None:
    """A Gibbs step on those positions, `constraints.lower`, given that they lie below `q`."""
    for i in range(q.size):
        sharpness = constraints.sharpness[i]
        if sharpness > 0.0:
            log_cdf = log_sigmoid(sharpness * q[i]) - rng.standard_exponential()
            constraints.lower[i] = min((log_cdf - np.log(-np.expm1(log_cdf))) / sharpness, q[i])
