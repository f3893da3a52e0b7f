"""The values that `invert` is asked to reach."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import is_scalar, read_column
from pymc_shape.model.links import LINKS
from pymc_shape.posterior.links import from_response
from pymc_shape.posterior.noise import read_seed
from pymc_shape.posterior.traces import Draws


class Targets(NamedTuple):
    argument: str
    values: Floats  # By draw and target. Those of y are on the curve's scale.
    dimension: str
    index: Any
    is_scalar: bool


def _by_draw(given: Any, argument: str, draws: Draws) -> Targets:
    """Numbers, or a DataArray that has dimensions of the draws and at most one more."""
    layout = draws.layout
    if not isinstance(given, xr.DataArray) or not set(given.dims) & set(layout.dims):
        values = read_column(given, argument).finite_numbers
        return Targets(argument, values[None], argument, values, is_scalar(given))
    own = [dim for dim in given.dims if dim not in layout.dims]
    sizes = {dim: size for dim, size in layout.sizes.items() if dim in given.dims}
    if len(own) > 1 or any(given.sizes[dim] != size for dim, size in sizes.items()):
        raise ValueError(
            f"`{argument}` has the sizes {dict(given.sizes)}, but the trace has "
            f"{dict(layout.sizes)}. Pass one value for each draw, and at most one more dimension."
        )
    spread = given.variable.set_dims({**layout.sizes, **{dim: given.sizes[dim] for dim in own}})
    values = read_column(spread.values.ravel(), argument).finite_numbers.reshape(draws.count, -1)
    if not own:
        return Targets(argument, values, argument, np.zeros(1), True)
    dimension = argument if own[0] == "x" else str(own[0])  # The result has that name.
    return Targets(argument, values, dimension, given[own[0]].to_index(), False)


def _with_error(targets: Targets, sigma: Any, draws: Draws, random_seed: Any) -> Floats:
    if isinstance(sigma, str):
        raise ValueError(f"`sigma` is a name. Pass its draws, as idata['posterior'][{sigma!r}].")
    sds = _by_draw(sigma, "sigma", draws).values
    if (sds < 0).any():
        raise ValueError(f"`sigma` holds {sds.min():g}. Pass a standard error from 0 up.")
    if sds.shape[1] not in (1, targets.values.shape[1]):
        raise ValueError(f"`sigma` has {sds.shape[1]:,} values. Pass one, or one for each of `y`.")
    size = draws.count, targets.values.shape[1]
    return targets.values + sds * read_seed(random_seed).standard_normal(size)


def read_targets(
    draws: Draws, link: str, y: Any, fraction: Any, sigma: Any, random_seed: Any
) -> Targets:
    if (y is None) == (fraction is None):
        raise ValueError(
            f"`y` and `fraction` are both {'missing' if y is None else 'given'}. Pass one: `y` for "
            "a value of the curve, or `fraction` for a share of its change, such as 0.5."
        )
    targets = _by_draw(y, "y", draws) if fraction is None else _by_draw(fraction, "fraction", draws)
    values = targets.values
    draws.require_room(values.shape[1], targets.argument)
    if fraction is not None:
        if sigma is not None:
            raise ValueError("`sigma` is the error of a measured `y`. Drop it, or `fraction`.")
        if (outside := values[(values < 0) | (values > 1)]).size:
            raise ValueError(
                f"`fraction` holds {outside[0]:g}. Pass a share from 0 to 1, such as 0.5 for the "
                "ED50."
            )
    elif sigma is None and len(values) == 1:
        values = from_response(link, values)
    else:  # A draw may be of a value that the response never reaches.
        values = values if sigma is None else _with_error(targets, sigma, draws, random_seed)
        low, high = LINKS[link].reach
        values = LINKS[link].apply(np.where((low < values) & (values < high), values, np.nan))
    return targets._replace(values=np.broadcast_to(values, (draws.count, values.shape[1])))
