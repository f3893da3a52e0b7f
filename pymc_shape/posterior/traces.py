"""Finds a curve's record and draws in an InferenceData or a DataTree."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.model import sums
from pymc_shape.model.inputs.labels import plain_labels
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.record import COEFFICIENT_SUFFIX, DIMENSION_SUFFIX, Record, Response
from pymc_shape.posterior.selection import check_selection, select_groups

MAX_BYTES = 2 * 10**9
_BLOCK_SIZE = 2**18  # Rows of tables, or points, held at once.
_NO_CURVES = sums.LINEAR, sums.FIXED, sums.POOLED
_FLAT = "coefficients", "levels", "unit_turns", "intercepts", "spans"


def labelled(
    layout: xr.DataArray, values: np.ndarray, name: str, dimension: str, index: Any, scalar: bool
) -> xr.DataArray:
    """Give `values`, of shape (draws, points), the dimensions of `layout` and one more."""
    result = xr.DataArray(
        values.reshape(*layout.shape, len(index)),
        dims=(*layout.dims, dimension),
        coords=layout.coords,
        name=name,
    ).assign_coords({dimension: (dimension, index)})
    return result.isel({dimension: 0}) if scalar else result


@dataclass(frozen=True, eq=False)
class Sample:
    """Something's draws in a flat list. `layout` has their dimensions, with any groups last."""

    name: str
    layout: xr.DataArray
    find: Callable[[str], xr.DataArray]  # Any variable's draws, by name.
    find_curve: Callable[[str], "Draws"]  # And any curve's.

    @property
    def count(self) -> int:
        return self.layout.size

    @property
    def response(self) -> Response | None:
        raise NotImplementedError

    @property
    def group_dim(self) -> str | None:
        return None

    @property
    def origin(self) -> int:
        """What its positions count from, if they are dates."""
        return 0

    def variable(self, name: str) -> Floats:
        """A scalar variable's value in each of these draws."""
        found = self.find(name).variable.set_dims(self.layout.sizes)
        return np.asarray(found, dtype=np.float64).ravel()

    def vector(self, name: str, dimension: Any) -> Floats:
        """Likewise, with a column for each entry."""
        found = self.find(name).variable
        found = found.set_dims({**self.layout.sizes, dimension: found.sizes[dimension]})
        return np.asarray(found, dtype=np.float64).reshape(self.layout.size, -1)

    def require_room(self, points: int, argument: str) -> None:
        size = 8 * self.count * points
        if size > MAX_BYTES:
            kind = "draws of curves" if self.group_dim in self.layout.dims else "draws"
            raise ValueError(
                f"`{argument}` has {points:,} values and the trace has {self.count:,} {kind}, so "
                f"the result would take {size / 1e9:,.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB. "
                f"Pass at most {MAX_BYTES // (8 * self.count):,} values at a time, or thin the "
                "trace, as in idata.isel(draw=slice(None, None, 10)). `summarize` has no limit."
            )

    def label(
        self, values: np.ndarray, name: str, dimension: str, index: Any, scalar: bool
    ) -> xr.DataArray:
        return labelled(self.layout, values, name, dimension, index, scalar)


@dataclass(frozen=True, eq=False)
class Draws(Sample):
    """One curve's, or one surface's."""

    record: Record
    coefficients: Floats
    levels: Floats
    unit_turns: Floats
    intercepts: Floats  # What the model adds to the curve, after any clip.
    spans: Floats  # The least and greatest t of the draw's own group.

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @property
    def response(self) -> Response | None:
        return self.record.response

    @property
    def group_dim(self) -> str | None:
        return self.record.group_dim

    @property
    def origin(self) -> int:
        return self.record.curve.axis.origin

    @property
    def group_labels(self) -> pd.Index | None:
        """Of the groups that these draws hold, in their order."""
        found = self.layout.coords.get(self.record.group_dim)
        return None if found is None else plain_labels(found.values.ravel(), "by")

    def naming(self) -> AbstractContextManager[None]:
        return naming(self.name, "Curve" if self.record.second is None else "Surface")

    def blocks(self, points: int) -> Iterator[slice]:
        """Of as many draws as can be held at that many points."""
        step = max(1, _BLOCK_SIZE // max(points, self.record.curve.shape.n_knots))
        return (slice(k, min(k + step, self.count)) for k in range(0, self.count, step))

    def tables(self, points: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Blocks of draws, each with its tables of cubics, of shape (draws, knots + 1, 4)."""
        for block in self.blocks(points):
            given = self.coefficients[block], self.levels[block], self.unit_turns[block]
            yield block, self.record.curve.tables(*given, self.record.moments)

    def each_group(self) -> Iterator["Draws"]:
        if self.record.group_dim not in self.layout.dims:
            yield self
            return
        count = self.layout.shape[-1]
        for code in range(count):
            own = {key: getattr(self, key)[code::count].copy() for key in _FLAT}
            yield replace(self, layout=self.layout[..., code], **own)

    def thinned(self, count: int) -> "Draws":
        """About that many, for `values_at` alone."""
        step = 1 + self.count // count
        return replace(self, **{key: getattr(self, key)[::step].copy() for key in _FLAT})

    def extrapolating(self, extrapolate: Any) -> "Draws":
        """By the curve's own rule if `extrapolate` is None."""
        if extrapolate is None:
            return self
        curve = self.record.curve.extrapolating(extrapolate)
        if self.record.second is not None and curve.extrapolate != "flat":
            raise ValueError(
                f"`extrapolate` is {extrapolate!r}, but a surface keeps its edge values beyond "
                "its domain. Drop it."
            )
        return replace(self, record=replace(self.record, curve=curve))


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree) and idata.children:
        return {name: child.to_dataset() for name, child in idata.children.items()}
    if type(idata).__name__ == "InferenceData":
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(
        f"`idata` is a {type(idata).__name__} with no groups. Pass the whole result of `fit` or "
        "pm.sample, not one of its groups; read a saved one with arviz.from_netcdf(path)."
        + " An estimator has its trace as `idata_`."
        * hasattr(idata, "idata_")
    )


def thinned_trace(idata: Any, count: int) -> Any:
    """With about that many draws in all. One whose draws are stacked is left as it is."""
    sizes = _groups(idata).get("posterior", xr.Dataset()).sizes
    step = sizes.get("chain", 1) * sizes.get("draw", 0) // count
    return idata.isel(draw=slice(None, None, step)) if step > 1 else idata


def _sum_record(groups: dict[str, xr.Dataset]) -> sums.SumRecord | None:
    coords = groups.get("constant_data", xr.Dataset()).coords
    texts = (v for key, v in coords.items() if str(key).endswith(sums.DIMENSION_SUFFIX))
    return next((sums.SumRecord.from_json(text.values.ravel()[0]) for text in texts), None)


def read_sum_record(idata: Any) -> sums.SumRecord | None:
    """None unless the trace is from a `fit` of several terms."""
    return _sum_record(_groups(idata))


def _curve_in_sum(whole: sums.SumRecord, name: Any) -> Any:
    """The name under which a term's curve is stored."""
    term = whole.term_named(name)
    if term is not None and not term.is_factor:
        return term.name
    if isinstance(name, str) and name == whole.response.noise:
        return name
    is_whole = isinstance(name, str) and name == whole.name
    shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
    fault = "a factor" if term else "a sum of terms" if is_whole else "not a term"
    known = [whole.name] * (not term and not is_whole)
    known += [each.name for each in whole.terms if not term or each.kind not in _NO_CURVES]
    raise ValueError(
        f"`name` is {shown}, which is {fault}. Use one of {known}"
        + ", or draw them all with `plot_terms`" * is_whole
        + "."
    )


def _read_record(groups: dict[str, xr.Dataset], name: Any) -> Record:
    constants = groups.get("constant_data", xr.Dataset())
    records = {
        key.removesuffix(DIMENSION_SUFFIX): coordinate
        for key, coordinate in constants.coords.items()
        if isinstance(key, str) and key.endswith(DIMENSION_SUFFIX)
    }
    if not records:
        raise ValueError(
            f"`idata` has no record of the curve {name!r}, or of any other. ConstrainedGP keeps it "
            "in the group 'constant_data', so keep that group when you copy or save a trace, and "
            "call pm.do without prune_vars=True."
        )
    if not isinstance(name, str) or name not in records:
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise ValueError(
            f"`name` is {shown}, which is not the name of a curve in this trace. "
            f"Use one of {sorted(records)}."
        )
    return Record.from_json(records[name].values.ravel()[0], name)


def _find(groups: dict[str, xr.Dataset], group: str, variable: str, name: str) -> xr.DataArray:
    """A variable's draws, or its one value if it is data or was fixed by an intervention."""
    for source in (group, "constant_data", "observed_data"):
        if variable in groups.get(source, ()):
            return groups[source][variable]
    raise ValueError(
        f"The curve {name!r} needs the variable {variable!r}, which the group {group!r} of `idata` "
        "does not have. Sample again with that name in `var_names`, or without `var_names`."
    )


def read_draws(
    idata: Any, name: str, group: str, by: Any = None, shared: Any = False, surfaces: bool = False
) -> Draws:
    """`surfaces` says whether the caller can take one."""
    draws = _read(_groups(idata), name, group, by, shared)
    if draws.record.second is not None and not surfaces:
        raise ValueError(
            f"`name` is {name!r}, a surface, but this is for curves. Use `plot_surface`, "
            "`summarize` or `invert`."
        )
    return draws


def _read(
    groups: dict[str, xr.Dataset], name: str, group: str, by: Any = None, shared: Any = False
) -> Draws:
    if (whole := _sum_record(groups)) is not None:
        name = _curve_in_sum(whole, name)
    record = _read_record(groups, name)
    with naming(name):
        return _select(groups, record, name, group, by, shared)


def _select(
    groups: dict[str, xr.Dataset], record: Record, name: str, group: str, by: Any, shared: Any
) -> Draws:
    sampled = [key for key in groups if not key.endswith("_data") and "sample_stats" not in key]
    if group not in sampled:
        raise ValueError(
            f"`group` is {group!r}, but `idata` has no such group of draws. Use one of {sampled}."
        )
    check_selection(record, name, by, shared)
    coefficients = _find(groups, group, (shared and record.shared) or record.coefficients, name)
    size = record.size
    own = name + COEFFICIENT_SUFFIX if record.group_dim else f"{record.coefficients}_dim_0"
    if record.is_line:
        coefficients = (coefficients * record.curve.width).expand_dims({own: size})
    if coefficients.sizes.get(own) != size:
        raise ValueError(
            f"The curve {name!r} has {size} coefficients along {own!r}, but `idata` has "
            f"{dict(coefficients.sizes)}. Select chains and draws only, and leave that one whole."
        )
    parts, intercept = [coefficients], record.response and record.response.intercept
    spans = record.spans if record.spans and not shared else (0.0, 1.0)
    for source in (record.level, record.turn, intercept, *spans):
        found = _find(groups, group, source, name) if isinstance(source, str) else None
        parts.append(xr.DataArray(source or 0.0) if found is None else found)
    if record.group_dim:
        parts = select_groups(parts, name, record.group_dim, by, shared)
    coefficients, last = parts[0], [record.group_dim] * (record.group_dim in parts[0].dims)
    parts = xr.broadcast(coefficients.isel({own: 0}, drop=True), *parts[1:])
    layout, *scalars = (part.transpose(..., *last) for part in parts)
    coefficients = coefficients.broadcast_like(layout).transpose(*layout.dims, own)
    # Copies, because numba would compile again for a strided or read-only array.
    flat = [np.array(part, dtype=np.float64, order="C") for part in (coefficients, *scalars)]
    if layout.size == 0 or not all(np.isfinite(part).all() for part in flat):
        fault = "missing or infinite draws" if layout.size else "no draws"
        raise ValueError(
            f"`idata` has {fault} of the curve {name!r} in the group {group!r}. "
            "Select chains and draws that exist, with `sel` or `isel`."
        )
    levels, turns, intercepts, starts, ends = (part.ravel() for part in flat[1:])
    return Draws(
        name,
        layout,
        partial(_find, groups, group, name=name),
        partial(_read, groups, group=group),
        record,
        flat[0].reshape(-1, size),
        levels,
        record.curve.to_unit(turns),
        intercepts,
        np.column_stack([starts, ends]),
    )
