"""Marks a curve's random variable. Light, because step assignment imports it for any model."""

from pytensor.tensor.random.op import RandomVariable


class CurvePrior(RandomVariable):
    """The base of `distribution.CoefficientsRV`, and through that of the one for other samplers."""


def has_own_steps(op: object) -> bool:
    """Whether `op` is exactly a `CoefficientsRV`."""
    return type(op).__base__ is CurvePrior
