"""Marks a curve's random variable. Light, because step assignment imports it for any model."""

from pytensor.tensor.random.op import RandomVariable


class CurvePrior(RandomVariable):
    """Its parameters are τ, ν and ℓ, and for pooled groups then their shared coefficients."""

    is_portable = False  # Whether it is the form for other samplers.


def has_own_steps(op: object) -> bool:
    return isinstance(op, CurvePrior) and not op.is_portable
