"""Univariate slice updates, which find a rider's scale and cross between its modes."""

import math

import numpy as np

from pymc_shape.linalg.jit import inner
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import evaluate


@inner
def _set(chain: Chain, rider: int, value: float) -> None:
    chain.q[rider] = value
    chain.x[chain.where[rider]] = chain.centre[rider] + value


@inner
def slice_rider(chain: Chain, rider: int, precision: float, rng: np.random.Generator) -> None:
    """Shrink a randomly placed bracket toward the current value (Neal 2003).

    `precision` is that of a centred Gaussian prior which L leaves out, or 0.
    """
    start = chain.q[rider]
    threshold = chain.value - 0.5 * precision * start * start - rng.standard_exponential()
    wide = rng.random() < 0.2
    width = chain.widths[rider] * (10.0 if wide else 1.0)
    right = width * rng.random()
    left = right - width
    misses = 0
    while True:
        offset = left + (right - left) * rng.random()
        _set(chain, rider, start + offset)
        value = evaluate(chain, chain.q)
        if value - 0.5 * precision * (start + offset) ** 2 > threshold:
            chain.value = value
            break
        misses += 1
        if misses == 100:
            _set(chain, rider, start)
            break
        if offset < 0.0:
            left = offset
        else:
            right = offset
    if not wide:
        width *= math.exp(chain.gain * (1.0 - 0.7 * misses))
        chain.widths[rider] = min(max(width, 1e-100), 1e100)
