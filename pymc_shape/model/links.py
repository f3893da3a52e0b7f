"""The links between a curve and a response, as a trace's record names them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

OTHER = "other"  # In a record: there is a link, but it is none of these.
_Function = Callable[[Any], Any]


class Link(NamedTuple):
    apply: _Function  # From the response to the curve.
    undo: _Function  # This and the next two take the curve.
    gain: _Function  # The derivative of `undo`.
    bend: _Function  # Its second derivative over its first.
    reach: tuple[float, float] = 0, np.inf  # The response lies strictly between these.


LINKS = {
    "identity": Link(np.asarray, np.asarray, np.ones_like, np.zeros_like, (-np.inf, np.inf)),
    "log": Link(np.log, np.exp, np.exp, np.ones_like),
    "logit": Link(logit, expit, lambda f: expit(f) * expit(-f), lambda f: 1 - 2 * expit(f), (0, 1)),
    "probit": Link(
        ndtri, ndtr, lambda f: np.exp(-f * f / 2) / np.sqrt(2 * np.pi), np.negative, (0, 1)
    ),
    "cloglog": Link(
        lambda y: np.log(-np.log1p(-y)),
        lambda f: -np.expm1(-np.exp(f)),
        lambda f: np.exp(f - np.exp(f)),
        lambda f: -np.expm1(f),
        (0, 1),
    ),
    "inverse": Link(np.reciprocal, np.reciprocal, lambda f: -(f**-2), lambda f: -2 / f),
    "inverse_squared": Link(
        lambda y: y**-2, lambda f: f**-0.5, lambda f: -0.5 * f**-1.5, lambda f: -1.5 / f
    ),
}
