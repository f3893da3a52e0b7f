"""Moves between the scale of a curve and that of the response which `fit` linked it to."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from pymc_shape.arrays import Floats
from pymc_shape.model.checks import require_flag
from pymc_shape.posterior.traces import Draws


def choose_link(draws: Draws, response: Any) -> str:
    """The link to undo."""
    require_flag(response, "response")
    if not response:
        return "identity"
    if draws.record.response is None:
        raise ValueError(
            f"`response` is True, but the curve {draws.name!r} did not come from `fit`, so its "
            "link is unknown. Drop `response`, "
            "add any other terms, such as an intercept, and apply the link yourself."
        )
    return draws.record.response.link


def to_response(link: str, derivatives: list[Floats]) -> Floats:
    """From f, f′, ... up to some order, that order's derivative of the response."""
    if link == "identity":
        return derivatives[-1]
    f = derivatives[0]
    mean = np.exp(f) if link == "log" else expit(f)
    if len(derivatives) == 1:
        return mean
    gain, bend = (mean, 1.0) if link == "log" else (mean * expit(-f), 1 - 2 * mean)
    if len(derivatives) == 2:
        return gain * derivatives[1]
    return gain * (derivatives[2] + bend * derivatives[1] ** 2)


def from_response(link: str, y: Floats) -> Floats:
    if link == "identity":
        return y
    outside = (y <= 0) | ((y >= 1) & (link == "logit"))
    if outside.any():
        wanted = (
            "a positive rate or mean" if link == "log" else "a probability strictly between 0 and 1"
        )
        raise ValueError(
            f"`y` holds {y[outside][0]:g}, which the response never reaches. Pass {wanted}."
        )
    return np.log(y) if link == "log" else logit(y)


def part_way(link: str, start: Floats, end: Floats, fraction: Floats) -> Floats:
    """The curve's value when the response has made `fraction` of its change from start to end."""
    if link == "identity":
        return start + fraction * (end - start)

    # In logarithms, because a probability rounds to 1 long before the curve stops rising.
    def log_mix(first: Floats, second: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.logaddexp(first + np.log1p(-fraction), second + np.log(fraction))

    if link == "log":
        return log_mix(start, end)
    return log_mix(log_expit(start), log_expit(end)) - log_mix(log_expit(-start), log_expit(-end))
