"""The groups that `fit` is given."""

from typing import Any, NamedTuple

import pymc as pm

from pymc_shape.arrays import Ints
from pymc_shape.model.groups import Groups, read_groups
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.inputs.labels import codes_of

# Names that the groups' dimension cannot have.
_TAKEN = ["chain", "draw", "x", "y", "fraction", "f", "nu", "ls", "sigma", "df", "alpha", "kappa"]
_TAKEN += ["amplitude", "group_amplitude", "group_shape"]
_TAKEN += ["level", "level_mean", "level_sd", "level_slope", "level_z"]
_TAKEN += ["noise", "noise_amplitude", "noise_coef"]


class Grouping(NamedTuple):
    by: Column
    groups: Groups
    codes: Ints
    pool: bool


def read_grouping(by: Column, pool: Any, options: dict[str, Any], term: str) -> Grouping:
    """`options` are the user's keywords, and `term` is the name of what has the groups."""
    for key in ("group_amplitude", "group_shape"):
        if not pool and options.get(key) is not None:
            raise ValueError(f"`{key}` is for pooled shapes, but `pool` is False. Drop one.")
    # The column's own name, unless a variable, a dimension or a netCDF file would object.
    name = by.label
    usable = name is not None and name.isidentifier() and not name.startswith("f_")
    own = name if usable and name not in (*_TAKEN, options.get("dims") or "row") else None
    groups = read_groups(by, options.get("group_dim") or own, term, pm.Model(model=None))
    codes = codes_of(by, groups.labels, by.argument)
    return Grouping(by, groups, codes, bool(pool))
