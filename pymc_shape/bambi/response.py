"""What one of a Bambi model's linear predictors says of the response."""

from typing import Any, NamedTuple

import numpy as np

from pymc_shape.model.links import LINKS, OTHER
from pymc_shape.model.record import Response

_OF_LOGS = "lognormal", "hurdle_lognormal"  # Their parameter is the mean of log y.


class Predictor(NamedTuple):
    response: Response
    centre: np.float64  # This and the spread are the data's, on the predictor's scale.
    spread: np.float64
    falls: bool  # Whether the parameter falls as the predictor rises.


def _scale(model: Any, link: str) -> tuple[np.float64, np.float64]:
    """0 and 1, unless the predictor has the units of y, of a power of it or of its logarithm."""
    y = np.asarray(model.response_term.data)
    has_units = model.family.name in _OF_LOGS or link in ("identity", "inverse", "inverse_squared")
    if not has_units or link == OTHER or y.dtype.kind not in "fi":
        return np.float64(0), np.float64(1)
    y = y.reshape(len(y), -1)[:, 0].astype(float)  # Censoring and weights come in further columns.
    values = LINKS[link].apply(y[y > LINKS[link].reach[0]])
    return values.mean(), values.std() or np.float64(1)


def describe(model: Any, component: Any) -> Predictor:
    link, label = model.family.link[component.name], model.response_term.name
    name, quantity = link.name if link.name in LINKS else OTHER, component.name
    if not component.is_parent:
        label = label if name != "identity" else component.name
    elif "threshold" in model.parameters:  # Its link acts on the gaps to the thresholds.
        name = OTHER
    elif model.family.name in _OF_LOGS:
        name, quantity = "log" if name == "identity" else OTHER, "median"
    scale = _scale(model, name) if component.is_parent else (np.float64(0), np.float64(1))
    before, after = link.linkinv(np.array([0.4, 0.6]))
    return Predictor(Response(name, label, quantity=quantity), *scale, bool(after < before))
