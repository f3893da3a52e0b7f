"""A curve's draws at any points."""

from typing import Any

import xarray as xr

from pymc_shape.model.inputs.columns import read_column
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.naming import naming
from pymc_shape.posterior.links import choose_link
from pymc_shape.posterior.noise import read_noise, read_seed, simulate
from pymc_shape.posterior.traces import read_draws
from pymc_shape.posterior.values import default_grid, values_at


def predict(
    idata: Any,
    name: str,
    x: Any = None,
    derivative: int = 0,
    *,
    response: bool = False,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
    extrapolate: str | None = None,
    noise: bool = False,
    trials: Any = None,
    exposure: Any = None,
    sigma: Any = None,
    weights: Any = None,
    random_seed: Any = None,
) -> xr.DataArray:
    """Draws of a curve, of one of its derivatives, or of new observations, at any points.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`.
    x : scalar or array_like of shape (n,), optional
        Points of the same kind as the curve's x. By default 201 points over the domain, spaced as
        the knots are, or each category in it.
    derivative : int, default 0
        0 or 1, or 2 for convex and concave curves. Per unit of x; per day for dates and durations,
        and per level for categories.
    response : bool, default False
        Undo the link that `fit` or Bambi used, giving a probability, a mean or a rate.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.
    extrapolate : "linear" or "flat", optional
        What the curve does outside its domain. By default, what it did in the model.
    noise : bool, default False
        For a trace from `fit`: draw new observations, in the units of its `y`.
    trials, exposure, sigma, weights : scalar or array_like of shape (n,), optional
        Those of the new observations. The one that `fit` was given is required.
    random_seed : int or Generator, optional
        For the noise.

    Returns
    -------
    xarray.DataArray
        With dimensions (chain, draw, x), or (chain, draw) if `x` is a scalar. Any groups come
        before x. A result above 2 GB is refused.

    Examples
    --------
    >>> ps.predict(idata, "f", [20_000, 80_000]).mean(("chain", "draw"))
    >>> ps.predict(idata, "f", 50_000, noise=True).quantile([0.025, 0.975])
    """
    draws = read_draws(idata, name, group, by, shared)
    curve = draws.record.curve
    with naming(name):
        draws = draws.extrapolating(extrapolate)
        derivative, link = curve.check_derivative(derivative), choose_link(draws, response)
        if x is None:
            positions, is_scalar = default_grid(curve), False
            index = curve.axis.index(positions)
        else:
            column = read_column(x, "x")
            positions, is_scalar = curve.axis.finite_positions(column, "x"), column.is_scalar
            index = curve.axis.index_of(column, positions)
        draws.require_room(positions.size, "x")
        columns = {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
        require_aligned(x=x, **columns)
        added = read_noise(noise, draws, derivative, columns, positions.size)
        rng = read_seed(random_seed)
    values = values_at(draws, positions, derivative, added.link if added else link)
    if added:
        values = simulate(added.family, values, added.given(draws, positions), rng)
    return draws.label(values, name, "x", index, is_scalar)
