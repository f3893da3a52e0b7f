"""Questions about a user's tensors that can be answered without compiling anything."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_shape.model.variable import CurvePrior


def as_tensor(value: Any) -> TensorVariable | None:
    """`value` as a plain tensor if it is symbolic, and otherwise None."""
    if not isinstance(value, Variable):
        return None
    return value if isinstance(value, TensorVariable) else value.values  # From `pymc.dims`.


def _is_draw(variable: Variable) -> bool:
    return (
        hasattr(variable.type, "dtype")
        and variable.owner is not None
        and isinstance(variable.owner.op, MeasurableOp)
    )


def is_random(tensor: TensorVariable) -> bool:
    return any(map(_is_draw, ancestors([tensor])))


def depends_on_a_curve(tensor: TensorVariable) -> bool:
    owners = (variable.owner for variable in ancestors([tensor]))
    return any(owner is not None and isinstance(owner.op, CurvePrior) for owner in owners)


def require_registered(tensor: TensorVariable, argument: str, model: Any) -> None:
    registered = set(model.root.basic_RVs)
    for variable in ancestors([tensor], blockers=registered):
        if _is_draw(variable) and variable not in registered:
            raise ValueError(
                f"`{argument}` depends on the random variable {variable}, which is not part of "
                "this model. Create it inside the model and with a name, as in "
                "pm.HalfNormal('scale', 1), not with .dist()."
            )


def _start_of(variable: TensorVariable, model: Any) -> TensorVariable:
    if variable in model.observed_RVs:
        return model.rvs_to_values[variable]
    chosen = model.rvs_to_initial_values.get(variable)
    if chosen is None or isinstance(chosen, str):
        return support_point(variable)
    return pt.as_tensor(chosen)


def value_at_start(tensor: TensorVariable, model: Any, skip: Any = None) -> np.ndarray:
    """A tensor's value with the model's variables at their starting points.

    Raises NotImplementedError if one of them has no starting point.
    """
    if isinstance(tensor, Constant):
        return np.asarray(tensor.data)
    root = None if model is None else model.root
    registered = set() if root is None else set(root.basic_RVs) - {skip}
    inputs = [found for found in ancestors([tensor], blockers=registered) if found in registered]
    values = [
        value_at_start(_start_of(found, root), root, skip=found).astype(found.dtype)
        for found in inputs
    ]
    if tensor in registered:
        return values[0]
    mode = Mode(linker="py", optimizer=None)
    with np.errstate(all="ignore"):
        return np.asarray(pytensor.function(inputs, tensor, mode=mode)(*values))


def fixed_value(tensor: TensorVariable) -> float | None:
    """None if the scalar is random, or is data that may change."""
    roots = [v for v in ancestors([tensor]) if v.owner is None]
    if all(isinstance(root, Constant) for root in roots):
        return float(value_at_start(tensor, None).item())
    return None


def shape_of(tensor: TensorVariable, model: Any) -> tuple[int, ...]:
    static = tensor.type.shape
    return static if None not in static else value_at_start(tensor, model).shape
