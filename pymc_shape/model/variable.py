"""Marks a curve's random variable. Light, because step assignment imports it for any model."""

from typing import Any

from pytensor.tensor.random.op import RandomVariable


class CurvePrior(RandomVariable):
    """Its parameters are τ, ν and ℓ."""

    is_portable = False  # Whether it is the form for other samplers.


def has_own_steps(op: object) -> bool:
    return isinstance(op, CurvePrior) and not op.is_portable


def has_one_kernel(*kernel: Any) -> bool:
    """Whether all the curves of a batch have the same ν and ℓ."""
    return all(all(parameter.type.broadcastable) for parameter in kernel)
