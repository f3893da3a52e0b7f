"""The one-call model: reads the data, chooses priors on their scale, and samples."""

from pymc_shape.fitting.one_curve import fit

__all__ = ["fit"]
