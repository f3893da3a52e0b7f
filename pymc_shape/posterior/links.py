"""Moves between the scale of a curve and that of the response which it is linked to."""

from typing import Any

import numpy as np
from scipy.special import log_expit

from pymc_shape.arrays import Floats
from pymc_shape.model.checks import require_flag
from pymc_shape.model.links import LINKS, OTHER
from pymc_shape.posterior.traces import Sample


def choose_link(draws: Sample, response: Any, required: bool = True) -> str:
    """The link to undo. Unless one is `required`, a curve that records none is its own response."""
    require_flag(response, "response")
    linked = draws.response
    if not response or (linked is None and not required):
        return "identity"
    if linked is None:
        raise ValueError(
            f"`response` is True, but the curve {draws.name!r} did not come from `fit` or Bambi, "
            "so its link is unknown. Drop `response`, "
            "add any other terms, such as an intercept, and apply the link yourself."
        )
    if linked.link == OTHER:
        raise ValueError(
            f"`response` is True, but the curve {draws.name!r} has a custom link or an ordinal "
            "response. Pass response=False for the scale of the linear predictor."
        )
    return linked.link


def to_response(link: str, derivatives: list[Floats]) -> Floats:
    """From f, f′, ... up to some order, that order's derivative of the response."""
    (f, *slopes), functions = derivatives, LINKS[link]
    if not slopes:
        return functions.undo(f)
    change = slopes[0] if len(slopes) == 1 else slopes[1] + functions.bend(f) * slopes[0] ** 2
    return functions.gain(f) * change


def from_response(link: str, y: Floats) -> Floats:
    low, high = LINKS[link].reach
    if (outside := (y <= low) | (y >= high)).any():
        wanted = (
            "a probability strictly between 0 and 1" if high == 1 else "a positive rate or mean"
        )
        raise ValueError(
            f"`y` holds {y[outside][0]:g}, which the response never reaches. Pass {wanted}, or "
            f"response=False for a value on the {link} scale."
        )
    return LINKS[link].apply(y)


def part_way(link: str, start: Floats, end: Floats, fraction: Floats) -> Floats:
    """The curve's value when the response has made `fraction` of its change from start to end."""
    if link not in ("log", "logit"):
        first, last = LINKS[link].undo(start), LINKS[link].undo(end)
        return LINKS[link].apply(first + fraction * (last - first))

    # In logarithms, because a probability rounds to 1 long before the curve stops rising.
    def log_mix(first: Floats, second: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.logaddexp(first + np.log1p(-fraction), second + np.log(fraction))

    if link == "log":
        return log_mix(start, end)
    return log_mix(log_expit(start), log_expit(end)) - log_mix(log_expit(-start), log_expit(-end))
