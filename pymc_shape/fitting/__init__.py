"""The one-call model: reads the data, chooses priors on their scale, and samples."""

from pymc_shape.fitting.interface import build_model, fit

__all__ = ["build_model", "fit"]
