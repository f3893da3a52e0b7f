"""Whether a curve with plateaus has any effect at all."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.model.flatness import can_be_flat, is_flat
from pymc_shape.model.record import Record
from pymc_shape.numerics.autocorrelation import autocorrelation_time, autocovariances
from pymc_shape.posterior.traces import read_draws


def _require_prior(record: Record, name: str) -> float:
    shape = record.curve.shape
    if record.flat is not None:
        return record.flat
    if record.is_line or not can_be_flat(shape):
        kind = "linear" if record.is_line else " and ".join(shape.constraint)
        fault = f"is {kind}{' without plateaus' * (not shape.plateaus and not shape.is_free)}"
        fix = "Fit it as monotone, as a peak or as a valley, with plateaus"
    elif record.group_dim and shape.n_slopes:
        fault, fix = "has groups, whose end slopes are above 0", "Fit it as just monotone"
    else:
        raise ValueError(
            f"The trace has no prior probability that {name!r} is flat. Either an older version "
            "wrote it, or `nu` or `ls` has an improper prior. Sample it again, with proper priors."
        )
    raise ValueError(f"`name` is {name!r}, which {fault}, so it is never exactly flat. {fix}.")


def _effective_draws(series: Floats) -> Floats:
    """For each column. Chains follow each other, so any disagreement counts as a long memory."""
    covariances = autocovariances(series.T)[:, : max(len(series) // 4 * 2, 2)]
    times = autocorrelation_time(covariances / (covariances[:, :1] + 1e-300))
    return len(series) / np.maximum(times, 1.0)


def effect_test(idata: Any, name: str) -> xr.Dataset:
    """How much the data favour an effect over a curve that is exactly flat.

    A monotone curve's interval can never cross 0, so this takes that test's place. Like any Bayes
    factor, it depends on the prior of the effect's size, which is that of the amplitude.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        A curve with plateaus that is monotone, a peak or a valley; or such a term of a sum.

    Returns
    -------
    xarray.Dataset
        "prior_flat" and "posterior_flat" are probabilities. "bayes_factor" is for an effect, and
        "mcse" is its Monte Carlo standard error. If no draw is flat it is infinite, so quote
        "at_least", which it exceeds with about 95% confidence. Independent groups have a value
        each. Pooled ones are flat together, and have one.

    Examples
    --------
    >>> ps.effect_test(idata, "f").to_pandas()
    """
    draws = read_draws(idata, name, "posterior")
    prior, shape = _require_prior(draws.record, name), draws.record.curve.shape
    if draws.record.shared:
        draws = read_draws(idata, name, "posterior", shared=True)
    layout = draws.layout.isel({d: 0 for d in draws.layout.dims if d != draws.group_dim}, drop=True)
    moving = draws.coefficients[:, : shape.n_knots + shape.n_slopes]
    flags = is_flat(shape, moving).reshape(-1, layout.size).astype(float)
    flat, odds = flags.mean(axis=0), prior / (1 - prior)
    # Where no draw differs, the slopes' total stands in for how fast the draws forget.
    total = np.maximum(moving, 0).sum(axis=1).reshape(flags.shape)
    count = _effective_draws(np.where(flat > 0, flags, total))
    # The upper end of Wilson's interval, which is not 0 even if no draw is flat.
    share = 1.645**2 / count
    most = (flat + share / 2 + np.sqrt(share * (flat * (1 - flat) + share / 4))) / (1 + share)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = odds * (1 - flat) / flat
        error = factor / np.sqrt(count * flat * (1 - flat))
    found = {
        "prior_flat": np.full(layout.size, prior),
        "posterior_flat": flat,
        "bayes_factor": factor,
        "mcse": error,
        "at_least": odds * np.maximum(1 - most, 0) / most,
    }
    return xr.Dataset({k: layout.copy(data=v.reshape(layout.shape)) for k, v in found.items()})
