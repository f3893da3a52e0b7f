"""For a non-centred hierarchy among the passengers: trades its scale against its members.

NUTS sees such a hierarchy with the curves and the intercept held, which pins the products
scale × member and so the scale as well. This move keeps the products, and frees the scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import call_at

REPEATS = 3


def _value(chain: Chain, x: Floats) -> float:
    out = np.empty((1, 1))
    call_at(chain, chain.value_function, x, x[None, chain.where[: chain.size]], out)
    return out.item()


@dataclass
class Stretch:
    log_scale: int  # Its place in x. L includes its prior.
    members: slice
    stride: float = 0.3

    def move(self, chain: Chain, gain: float, rng: np.random.Generator) -> None:
        value = _value(chain, chain.x)
        for _ in range(REPEATS):
            x, shift = chain.x.copy(), self.stride * rng.standard_normal()
            x[self.log_scale] += shift
            x[self.members] *= math.exp(-shift)
            proposed = _value(chain, x)
            log_ratio = proposed - value - shift * (self.members.stop - self.members.start)
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            if rng.random() < chance:
                chain.x[:], value = x, proposed
            self.stride = min(self.stride * math.exp(gain * (chance - 0.44)), 10.0)
