"""For a non-centred hierarchy among the carried variables: trades its scale against its members.

NUTS sees such a hierarchy with the curves and the intercept held, which pins the products
scale × member and so the scale as well. This move keeps the products, and frees the scale.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.mcmc.log_density import LogDensity, log_likelihood
from pymc_shape.mcmc.metropolis import decide


def stretch(
    x: Floats,
    density: LogDensity,
    log_scale: int,
    members: slice,
    step: float,
    rng: np.random.Generator,
) -> float:
    """Moves those entries of `x`, whose priors L includes. Returns the chance of acceptance."""
    proposal, shift = x.copy(), step * rng.standard_normal()
    proposal[log_scale] += shift
    proposal[members] *= np.exp(-shift)
    log_ratio = log_likelihood(density, proposal) - log_likelihood(density, x)
    accepted, probability = decide(log_ratio - shift * x[members].size, rng)
    if accepted:
        x[:] = proposal
    return probability
