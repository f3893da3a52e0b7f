"""Where a monotone curve changes, as far as noisy data can tell: a mean over simple curves."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from pymc_shape.arrays import Floats

TEMPERING = 0.4  # The likelihood's power. The data are used again, and no family need hold.
LEAST = 0.05  # Added to each cell's change, whose mean is 1.
_SCORES = np.linspace(-2, 2, 9)  # A grid for a parameter, in prior standard deviations.


class Candidates(NamedTuple):
    changes: Floats  # By curve and cell, up to a factor for each curve.
    chances: Floats  # In the prior.
    least: float = LEAST


def _straight(widths: Floats) -> Candidates:
    return Candidates(widths[None], np.array([0.3]))


def _tilted(t: Floats, widths: Floats) -> Candidates:
    """The log slope is straight in t.

    The change also goes as a power of the cell's width: 1 suits a line in x, and 0 one in its rank.
    """
    tilts, powers = map(np.ravel, np.meshgrid(np.linspace(-3, 3, 25), _SCORES))
    logs = np.outer(3 * tilts, t) + np.outer((1 + powers) / 2, np.log(widths))
    return Candidates(softmax(logs, axis=1), softmax(-(tilts**2 + powers**2) / 2))


def _cornered(t: Floats, widths: Floats) -> Candidates:
    """No tilt, but a plateau on one side. Its hats stay high, since the prior has plateaus."""
    before = t <= np.linspace(t[0], t[-1], 11)[1:-1, None]
    changes = np.vstack([side * widths**power for side in (before, ~before) for power in (0.5, 1)])
    return Candidates(changes, np.full(len(changes), 0.2 / len(changes)), least=1.0)


def _log_logistic(widths: Floats, way: int) -> Candidates:
    """Hill's curves of the distance from the first end, or with `way` -1 from the last."""
    distances = np.append(0, np.cumsum(widths[::way]))
    halfway = np.r_[distances[1::3], distances[-1] * np.array([2, 30])]
    with np.errstate(divide="ignore"):
        logs = np.log(distances / halfway[:, None])
    curves = expit(np.multiply.outer(np.exp(0.3 + 0.65 * _SCORES), logs))
    changes = np.diff(curves).reshape(-1, widths.size)[:, ::way]
    return Candidates(changes, softmax(-(_SCORES.repeat(halfway.size) ** 2) / 2) / 2)


def fit_trend(t: Floats, y: Floats, precisions: Floats, widths: Floats) -> Floats:
    """The change in each cell between knots, over their mean. y rises along the unit scale t."""
    cells = np.arange(widths.size)
    middles = np.interp((cells + 0.5) / cells.size, t[[0, -1]], [0, 1])  # Constant past the data.
    families = [_straight(widths), _tilted(middles, widths), _cornered(middles, widths)]
    families += [_log_logistic(widths, way) for way in (1, -1)]
    changes = [own.changes / own.changes.mean(axis=1, keepdims=True) for own in families]

    curves = np.vstack(changes) @ np.clip(t * cells.size - cells[:, None], 0, 1)
    curves -= np.average(curves, axis=1, weights=precisions, keepdims=True)
    products = np.maximum(curves @ (precisions * (y - y[0])), 0)
    explained = products**2 / np.maximum(curves**2 @ precisions, np.finfo(float).tiny)
    priors = np.concatenate([own.chances for own in families])
    lifted = [(c + own.least) / (1 + own.least) for c, own in zip(changes, families, strict=True)]
    return softmax(TEMPERING * explained / 2 + np.log(priors)) @ np.vstack(lifted)
