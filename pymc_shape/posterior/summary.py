"""A curve's mean and band at any points, without holding all of its draws there."""

import inspect
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model.checks import require_flag
from pymc_shape.posterior.prediction import Prediction, predict


def check_band(prob: Any, simultaneous: Any, noise: Any) -> None:
    if not isinstance(prob, Real) or not 0 < float(prob) < 1:
        raise ValueError(f"`prob` is {prob!r}. Pass a probability between 0 and 1, such as 0.95.")
    require_flag(simultaneous, "simultaneous")
    if simultaneous and noise is True:
        raise ValueError("`simultaneous` is for the curve, but `noise` is True. Drop one.")


def depths_of(values: Floats) -> Ints:
    """For each draw, how near it comes to being the lowest or the highest at any point, from 1.

    Draws run along the first axis, and points along the last.
    """
    from scipy.stats import rankdata

    return np.minimum(*(rankdata(side, "max", axis=0) for side in (values, -values))).min(axis=-1)


def simultaneous_ends(values: Floats, depths: Ints, prob: float) -> Floats:
    """The narrowest pair of order statistics that holds that share of the whole draws.

    Unlike a multiple of the sd, it keeps the curve's bounds, and is the same under any link.
    """
    depth = np.quantile(depths, 1 - prob, axis=0, method="lower").astype(int)[..., None]
    return np.take_along_axis(np.sort(values, axis=0), np.array([depth - 1, -depth]), axis=0)


def summarize(
    idata: Any,
    name: str,
    x: Any = None,
    *,
    prob: float = 0.95,
    simultaneous: bool = False,
    **kwargs: Any,
) -> xr.Dataset:
    """The mean, the sd and a credible band of what `predict` would draw.

    It takes a few points at a time, so any number of them fits in memory.

    Parameters
    ----------
    idata, name, x
        As for `predict`.
    prob : float, default 0.95
        The probability inside the band, with equal tails.
    simultaneous : bool, default False
        Widen the band until it holds the curve at all the points at once with that probability.
        Each group has a band of its own.
    **kwargs
        The other keywords of `predict`, such as `response`, `derivative` and `noise`.

    Returns
    -------
    xarray.Dataset
        With "mean", "sd", "lower" and "upper", along the points and any groups.

    Examples
    --------
    >>> ps.summarize(idata, "f", [100, 150]).to_dataframe()
    >>> ps.summarize(idata, "f", new_cars, noise=True, prob=0.9)
    """
    valid = list(inspect.signature(predict).parameters)[3:]
    for key in (key for key in kwargs if key not in valid):
        raise TypeError(
            f"`{key}` is not a keyword of `summarize`. Valid: prob, simultaneous, "
            f"{', '.join(valid)}."
        )
    check_band(prob, simultaneous, kwargs.get("noise"))
    asked = Prediction(idata, name, x, **kwargs)
    layout, points = asked.draws.layout, asked.points
    layout = layout.isel({d: 0 for d in layout.dims if d != asked.draws.group_dim}, drop=True)

    def by_group(rows: slice) -> Floats:
        values = asked.values(rows)
        return values.reshape(-1, layout.size, values.shape[1])

    depths = None
    for rows in asked.blocks() if simultaneous else ():
        own = depths_of(by_group(rows))
        depths = own if depths is None else np.minimum(depths, own)
    found = np.empty((4, layout.size, len(points.index)))
    for rows in asked.blocks():
        values = by_group(rows)
        found[0, :, rows], found[1, :, rows] = values.mean(axis=0), values.std(axis=0)
        if depths is None:
            method: Any = "linear" if asked.noise is None else "inverted_cdf"  # Counts stay counts.
            tails = (1 - prob) / 2, (1 + prob) / 2
            found[2:, :, rows] = np.quantile(values, tails, axis=0, method=method)
        else:
            found[2:, :, rows] = simultaneous_ends(values, depths, prob)
    pairs = zip(("mean", "sd", "lower", "upper"), found, strict=True)
    return xr.Dataset({key: points.label(layout, values, key) for key, values in pairs})
