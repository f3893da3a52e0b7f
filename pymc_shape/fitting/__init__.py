"""The one-call model: reads the data, chooses priors on their scale, and samples."""

from pymc_shape.fitting.one_curve import build_model, fit

__all__ = ["build_model", "fit"]
