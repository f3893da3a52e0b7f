"""Checks what the moves accept on against the model's own density, for faults unforeseen."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.utils import MethodNotDefined

from pymc_shape.arrays import Floats

Point = dict[str, np.ndarray]
Trial = tuple[Floats, Floats, float]  # Two values of x, and the log ratio that a move gives them.
_PLAIN = Mode(linker="py", optimizer=None)
_STABLE = Mode(linker="py", optimizer="fast_run").excluding("fusion", "inplace")


class Guard:
    """`factors` are terms of the joint log density as PyMC writes them, curves' priors included."""

    def __init__(self, model: Any, factors: Sequence[Any]) -> None:
        self.model, self.inputs = model, model.value_vars
        self.outputs = [getattr(factor, "values", factor) for factor in factors]
        self.single = any(variable.dtype == "float32" for variable in self.inputs)
        self.plain = pytensor.function(
            self.inputs, self.outputs, mode=_PLAIN, on_unused_input="ignore", accept_inplace=True
        )

    def _terms(self, function: Callable[..., Any], point: Point, nudge: float = 1.0) -> Floats:
        values = [point[v.name] for v in self.inputs]
        values = [(v * nudge).astype(v.dtype) if v.dtype.kind == "f" else v for v in values]
        try:
            return np.array([np.sum(term, dtype=np.float64) for term in function(*values)])
        except (NotImplementedError, MethodNotDefined):
            raise
        except Exception:  # An invalid parameter, or a matrix with no factor: no density.
            return np.full(len(self.outputs), np.nan)

    def _agree(self, found: float, before: Floats, after: Floats, slack: float = 0.0) -> bool:
        expected = np.sum(after - before)
        if not (np.isfinite(found) and np.isfinite(expected)):
            return not (np.isfinite(found) or np.isfinite(expected))  # Both refuse the move.
        sizes = np.maximum(abs(before), abs(after))
        rounding = (1e-3 if self.single else 1e-6) * (100 + sizes[before != after].sum())
        allowed = 1e-4 * abs(expected) + rounding + 1e-12 * sizes.sum() + slack
        return bool(abs(found - expected) <= allowed)

    def check(self, trials: Sequence[Trial], point_at: Callable[[Floats], Point]) -> None:
        """Raise unless each trial's log ratio is the change in the model's own density."""

        @cache
        def terms(function: Callable[..., Any], x: bytes, nudge: float = 1.0) -> Floats:
            return self._terms(function, point_at(np.frombuffer(x)), nudge)

        @cache
        def stable() -> Any:
            options = {"inputs": self.inputs, "point_fn": False, "on_unused_input": "ignore"}
            return self.model.compile_fn(self.outputs, mode=_STABLE, **options)

        def holds(found: float, ends: list[bytes]) -> bool:
            if self._agree(found, terms(self.plain, ends[0]), terms(self.plain, ends[1])):
                return True
            # The plain graph is quick to build, but lacks the rewrites that keep PyMC's finite.
            before, after = exact = [terms(stable(), x) for x in ends]
            # Where the data have few digits to spare, rounding alone moves the density.
            nudged = [terms(stable(), x, 1 + (1e-6 if self.single else 1e-14)) for x in ends]
            rounding = np.nan_to_num(abs(np.subtract(nudged, exact)), posinf=0.0).sum()
            return self._agree(found, before, after, 10 * rounding)

        for before, after, found in trials:
            ends = [before.tobytes(), after.tobytes()]
            try:
                with np.errstate(all="ignore"):
                    if holds(found, ends):
                        continue
                    expected = np.sum(terms(stable(), ends[1]) - terms(stable(), ends[0]))
            except (NotImplementedError, MethodNotDefined):  # No Python form to compare with.
                return
            old, new = point_at(before), point_at(after)
            names = [name for name in old if (old[name] != new[name]).any()]
            raise ValueError(
                "pymc-shape's compiled log density is not the model's own, so sampling has stopped "
                f"rather than give a wrong posterior. A step in {names} changes it by {found:.6g}, "
                f"and the model's by {expected:.6g}. If the model has a custom Op, check that it "
                "is deterministic and that its numba form matches its `perform`. Otherwise please "
                "report this, and sample pymc_shape.for_nuts(model) meanwhile."
            )
