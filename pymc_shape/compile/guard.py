"""Checks the compiled density against the model's own, for faults that nobody has foreseen."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.utils import MethodNotDefined

from pymc_shape.arrays import Floats
from pymc_shape.compile.programs import total

POINTS = 2
_PLAIN = Mode(linker="py", optimizer=None)
_STABLE = Mode(linker="py", optimizer="fast_run").excluding("fusion", "inplace")


class Guard:
    """`factors` are terms of the log density as PyMC writes them.

    Both sides give their sum, and then the `parameters`: each curve's τ, ν and ℓ.
    """

    def __init__(self, model: Any, factors: Sequence[Any], parameters: Sequence[Any]) -> None:
        self.model, self.inputs = model, model.value_vars
        self.outputs = [total(factors), *parameters]
        self.single = pytensor.config.floatX == "float32"
        self.plain = pytensor.function(
            self.inputs, self.outputs, mode=_PLAIN, on_unused_input="ignore", accept_inplace=True
        )

    def _agree(self, found: Floats, expected: Floats, slack: Any = 0.0) -> bool:
        if not (np.isfinite(found[0]) or np.isfinite(expected[0])):
            return True  # Either way, the point is rejected.
        allowed = (1e-3 if self.single else 1e-6) * abs(expected) + slack
        allowed[0] += 0.01
        with np.errstate(invalid="ignore"):
            close = np.isfinite(expected) & (abs(found - expected) <= allowed)
        return bool((close | ~(np.isfinite(found) | np.isfinite(expected))).all())

    def check(self, point: dict[str, np.ndarray], found: Floats) -> None:
        """Raise unless `found` is the model's own value at `point`."""

        def at(function: Callable[..., Any], nudge: float = 1.0) -> Floats:
            values = [point[v.name] for v in self.inputs]
            values = [(v * nudge).astype(v.dtype) if v.dtype.kind == "f" else v for v in values]
            try:
                with np.errstate(all="ignore"):
                    return np.hstack(function(*values), dtype=np.float64)
            except (NotImplementedError, MethodNotDefined):  # No Python form to compare with.
                return found
            except Exception:  # An invalid parameter, or a matrix with no factor: no density.
                return np.full(found.size, np.nan)

        if self._agree(found, at(self.plain)):
            return
        # The plain graph is quick to build, but lacks the rewrites that keep PyMC's finite.
        own = self.model.compile_fn(
            self.outputs, inputs=self.inputs, mode=_STABLE, point_fn=False, on_unused_input="ignore"
        )
        expected = at(own)
        # Where the data have few digits to spare, rounding alone moves the density.
        with np.errstate(invalid="ignore"):
            rounding = abs(at(own, 1 + (1e-6 if self.single else 1e-14)) - expected)
        if not self._agree(found, expected, 10 * np.nan_to_num(rounding, posinf=0.0)):
            raise ValueError(
                "pymc-shape's compiled log density is not the model's own, so sampling has stopped "
                f"rather than give a wrong posterior. At one point it gives {found.tolist()} where "
                f"the model gives {expected.tolist()}: the log density, then each curve's "
                "amplitude, nu and ls. If the model has a custom Op, check that it is "
                "deterministic and that its numba form matches its `perform`. Otherwise please "
                "report this, and sample pymc_shape.for_nuts(model) meanwhile."
            )
