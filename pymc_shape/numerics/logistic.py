"""The binomial log likelihood under a logit link, in loops that vectorise.

A loop that calls `exp` or `log1p` takes its rows one by one, so both are series here. They are good
to about 1e-14.
"""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import dot

_EXP = np.array([1 / math.factorial(k) for k in range(14, -1, -1)])
_ATANH = 2 / np.arange(27.0, 0, -2)


@jitable
def _odds_against(logit: float) -> float:
    """exp(-|logit|), as the 64th power of a series. Beyond 40 it is lost beside 1."""
    small, total = min(abs(logit), 40.0) / -64.0, 0.0
    for k in range(_EXP.size):
        total = total * small + _EXP[k]
    for _ in range(6):
        total *= total
    return total


@entry_point
def log_likelihood(logits: Floats, successes: Floats, trials: Floats) -> Floats:
    """Without the binomial coefficients, as a vector of one number."""
    if logits.size != successes.size or trials.size != successes.size:
        raise ValueError("The probabilities and the observed values differ in length.")
    terms, out = np.empty(logits.size), np.empty(1)
    for n in range(terms.size):
        odds = _odds_against(logits[n])
        ratio, series = odds / (2.0 + odds), 0.0  # log(1 + odds) is twice the atanh of that.
        for k in range(_ATANH.size):
            series = series * (ratio * ratio) + _ATANH[k]
        terms[n] = ratio * series
    out[0] = -dot(trials, terms)
    for n in range(terms.size):
        terms[n] = successes[n] - (trials[n] if logits[n] > 0.0 else 0.0)
    out[0] += dot(terms, logits.ravel())
    return out


@entry_point
def gradient(logits: Floats, successes: Floats, trials: Floats) -> Floats:
    out = np.empty(logits.size)
    for n in range(min(out.size, successes.size, trials.size)):
        odds = _odds_against(logits[n])
        out[n] = successes[n] - trials[n] * (1.0 if logits[n] > 0.0 else odds) / (1.0 + odds)
    return out
