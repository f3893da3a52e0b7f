"""Writes a trace without compiling, so that repeated fits stay quick and their memory level."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

Values = dict[str, np.ndarray]
_AT_ONCE = 1 << 18  # Numbers.


def _transform_back(model: Any) -> Callable[[Values], Values]:
    """A function from draws of the value variables to those of the other variables."""
    raw = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in model.value_vars}
    derived = [v for v in model.unobserved_value_vars if v not in raw]
    function = pytensor.function(
        list(raw.values()),
        vectorize_graph(derived, raw),
        mode=Mode(linker="py", optimizer=None),
        on_unused_input="ignore",
    )

    def back(values: Values) -> Values:
        count = len(next(iter(values.values())))
        step = 1 + _AT_ONCE * count // (1 + sum(values[v.name].size for v in raw))
        found: Values = {}
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            parts = function(*(values[v.name][rows] for v in raw))
            for name, part in zip((v.name for v in derived), parts, strict=True):
                if name not in found:
                    found[name] = np.empty((count, *part.shape[1:]), part.dtype)
                found[name][rows] = part
        return found

    return back


class TraceWriter:
    """Lays draws out as `pm.sample` does."""

    def __init__(self, model: Any) -> None:
        self.names, self.back = [rv.name for rv in model.unobserved_RVs], _transform_back(model)
        self.dims, self.coords = model.named_vars_to_dims, model.coords
        data = pm.to_inference_data(model=model, prior={})
        self.kind, self.is_tree = type(data), isinstance(data, xr.DataTree)
        groups = {name: data[name] for name in ("observed_data", "constant_data")}
        self.data = {k: v.to_dataset() if self.is_tree else v for k, v in groups.items()}

    def write(self, values: Values, statistics: Values, seconds: float, tune: int) -> Any:
        """The arrays run over chains and then draws."""
        size = next(iter(statistics.values())).shape
        flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in values.items()}
        flat |= self.back(flat)
        posterior = {name: flat[name].reshape(*size, *flat[name].shape[1:]) for name in self.names}
        attrs = self.data["observed_data"].attrs | {"created_at": datetime.now(UTC).isoformat()}
        attrs |= {"sampling_time": seconds, "tuning_steps": tune}
        if "sample_dims" in attrs:
            attrs["sample_dims"] = ["chain", "draw"]
        drawn = {"posterior": posterior, "sample_stats": statistics}
        groups = {name: self._dataset(arrays, attrs) for name, arrays in drawn.items()} | self.data
        return xr.DataTree.from_dict(groups) if self.is_tree else self.kind(**groups)

    def _dataset(self, arrays: Values, attrs: dict[str, Any]) -> xr.Dataset:
        variables = {}
        coords: dict[str, Any] = {}
        for name, array in arrays.items():
            own = self.dims.get(name) or [f"{name}_dim_{axis}" for axis in range(array.ndim - 2)]
            dims = "chain", "draw", *own
            variables[name] = dims, np.ascontiguousarray(array)
            for dim, length in zip(dims, array.shape, strict=True):
                coords[dim] = np.array(self.coords.get(dim) or range(length))
        return xr.Dataset(variables, coords, dict(attrs))
