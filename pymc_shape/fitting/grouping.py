"""The groups that `fit` is given."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.observations import Observations
from pymc_shape.inputs.labels import codes_of
from pymc_shape.model.checks import require_flag
from pymc_shape.model.groups import Groups, read_groups
from pymc_shape.prior.shapes import Shape

# Names that the groups' dimension cannot have.
_TAKEN = ["chain", "draw", "x", "y", "fraction", "f", "nu", "ls", "sigma", "df", "alpha", "kappa"]
_TAKEN += ["amplitude", "group_amplitude", "level", "level_mean", "level_sd", "level_z"]
_TAKEN += ["noise", "noise_amplitude", "noise_coef"]


class Grouping(NamedTuple):
    groups: Groups
    codes: Ints
    pool: bool
    distinct_levels: bool  # Whether the data tell the groups' levels apart.


def levels_differ(x: Floats, values: Floats, codes: Ints) -> bool:
    """By an analysis of variance, once a rough common trend in x is taken out."""
    bins = np.unique(x, return_inverse=True)[1]
    frame = pd.DataFrame({"y": values, "bin": bins * 12 // (bins.max() + 1), "group": codes})
    for _ in range(3):
        own = frame.y.groupby(codes).transform("mean")
        frame["y"] -= (frame.y - own).groupby(frame.bin).transform("mean")
    own, count = frame.y.groupby(codes).transform("mean"), np.unique(codes).size
    between, within = own.var(ddof=0), (frame.y - own).var(ddof=0)
    return bool(between * (x.size - count) > 3 * within * (count - 1))


def read_grouping(
    seen: Observations, values: Floats, pool: Any, shape: Shape, options: dict[str, Any]
) -> Grouping | None:
    """`values` are the rows' own estimates of the curve, and `options` the user's keywords."""
    require_flag(pool, "pool")
    if seen.by is None:
        return None
    if pool and shape.support.has_walls:
        raise ValueError(
            "`pool` is True, but pooled shapes need plateaus, which `plateaus=False` and "
            "`sharpness` rule out. Drop that argument, or pass pool=False."
        )
    if not pool and options.get("group_amplitude") is not None:
        raise ValueError("`group_amplitude` pools the shapes, but `pool` is False. Drop one.")
    # The column's own name, unless a variable, a dimension or a netCDF file would object.
    name = seen.by.name
    usable = isinstance(name, str) and name.isidentifier() and not name.startswith("f_")
    own = name if usable and name not in (*_TAKEN, options["dims"]) else None
    groups = read_groups(seen.by, options.get("group_dim") or own, "f", pm.Model(model=None))
    codes = codes_of(seen.by, groups.labels, "by")
    # At an anchor, such as birth, groups may be alike however much they differ on the whole.
    distinct = options.get("anchor") is None and levels_differ(seen.positions, values, codes)
    return Grouping(groups, codes, bool(pool), distinct)
