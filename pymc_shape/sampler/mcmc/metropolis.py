"""The Metropolis rule."""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable


@jitable
def decide(log_ratio: float, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether to accept, and with what probability. A ratio that is not finite is refused."""
    probability = np.exp(min(log_ratio, 0.0)) if np.isfinite(log_ratio) else 0.0
    return rng.random() < probability, probability
