"""Marks a curve's random variable. Light, because step assignment imports it for any model."""

import math
from typing import Any

from pytensor.tensor.random.op import RandomVariable

# Curves move jointly, as their posteriors are correlated, but the cost grows as their number cubed.
CURVES_PER_BLOCK = 6


class CurvePrior(RandomVariable):
    """Its parameters are τ, ν and ℓ."""

    is_portable = False  # Whether it is the form for other samplers.


def has_own_steps(op: object) -> bool:
    return isinstance(op, CurvePrior) and not op.is_portable


def fits_in_a_block(rv: Any) -> bool:
    """Whether it holds one curve, or so few independent groups that each can move like one."""
    batch = rv.type.shape[:-1]
    return None not in batch and 0 < math.prod(batch) <= CURVES_PER_BLOCK


def has_one_kernel(*kernel: Any) -> bool:
    """Whether all the curves of a batch have the same ν and ℓ."""
    return all(all(parameter.type.broadcastable) for parameter in kernel)
