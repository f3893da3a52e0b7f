"""Picks some of a curve's groups from its draws, or the curve that they share."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.model.checks import require_flag
from pymc_shape.model.inputs.columns import is_scalar
from pymc_shape.model.inputs.labels import codes_of, plain_labels
from pymc_shape.model.inputs.naming import about, warn
from pymc_shape.model.record import Record


def check_selection(record: Record, name: str, by: Any, shared: Any) -> None:
    require_flag(shared, "shared")
    if by is not None and record.group_dim is None:
        raise ValueError(f"`by` is given, but the curve {name!r} has no groups. Drop it.")
    if shared and record.shared is None:
        raise ValueError(
            f"`shared` is True, but the curve {name!r} is not pooled. Drop it, or give the curve "
            "`by` and `group_amplitude`."
        )
    if shared and by is not None:
        raise ValueError("`by` is given, but the shared curve belongs to no group. Drop one.")


def select_groups(
    parts: list[xr.DataArray], name: str, dimension: str, by: Any, shared: bool
) -> list[xr.DataArray]:
    """`parts` are the coefficients and then scalars, which may lack the groups' dimension."""
    if shared:
        return [part.mean(dimension) if dimension in part.dims else part for part in parts]
    kept = parts[0].coords[dimension]  # Of the groups that the trace still has.
    if by is not None:
        if not is_scalar(by) and len(by := list(by) if isinstance(by, set) else by) == 0:
            raise ValueError("`by` is empty. Pass at least one group, or None for all.")
        kept = kept if kept.ndim else kept.expand_dims(dimension)
        codes = codes_of(by, plain_labels(kept.values, "by"), "by")
        if np.unique(codes).size < codes.size:
            message = (
                "`by` repeats a group, but is not paired with x: each group is taken at every x. "
                f"For one group in each row, leave it out and call .sel({{{dimension!r}: "
                "xarray.DataArray(labels, dims='x')}) on the result."
            )
            warn(about(name, message))
        kept = kept[codes[0] if is_scalar(by) else codes]
    return [
        part.sel({dimension: kept.values}) if dimension in part.dims else part for part in parts
    ]
