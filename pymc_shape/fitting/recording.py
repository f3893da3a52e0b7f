"""A trace that compiles nothing, so that repeated fits stay quick and their memory level."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.backends.ndarray import NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from pymc_shape.model import graphs


def _unchanged(*values: np.ndarray) -> tuple[np.ndarray, ...]:
    return values


class RawTrace(NDArray):
    """Stores the sampler's own values, and undoes their transforms once a chain has ended.

    PyMC's trace compiles machine code for each chain to do that draw by draw. The model may hold
    no Deterministic, and no transform that changes a shape.
    """

    @classmethod
    def for_model(cls, model: Any) -> "RawTrace":
        # `record` fills as many of these as `fn` returns, from the first on.
        variables = list(dict.fromkeys([*model.value_vars, *model.unobserved_value_vars]))
        shapes = {
            name: graphs.shape_of(rv, model)
            for rv in model.free_RVs
            for name in (rv.name, model.rvs_to_values[rv].name)
        }
        return cls(
            model=model,
            vars=variables,
            fn=_unchanged,
            var_shapes={v.name: shapes[v.name] for v in variables},
            var_dtypes={v.name: np.dtype(v.dtype) for v in variables},
        )

    def __copy__(self) -> "RawTrace":
        """pm.sample copies the trace for each chain, and the copies must not share their draws."""
        layout = {"var_shapes": self.var_shapes, "var_dtypes": self.var_dtypes}
        return RawTrace(model=self.model, vars=self.vars, fn=self.fn, **layout)

    def close(self) -> None:
        super().close()
        raw = {
            v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in self.model.value_vars
        }
        derived = self.vars[len(raw) :]
        function = pytensor.function(
            list(raw.values()),
            vectorize_graph(derived, raw),
            mode=Mode(linker="py", optimizer=None),
            on_unused_input="ignore",
        )
        results = function(*(self.samples[v.name] for v in raw))
        for variable, values in zip(derived, results, strict=True):
            self.samples[variable.name][:] = values
