"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

ArviZ has these too, but a quantity at a time, which would take much of a small fit's time.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.autocorrelation import autocorrelation_time, autocovariances

SUSPECTS = 4  # By each quick measure.
AT_ONCE = 200  # Quantities, so that memory stays level.


def ranks_of(values: Floats) -> Floats:
    """From 1, with ties averaged. SciPy's statistics are slow to import."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[which]


def _normal_scores(series: Floats) -> Floats:
    ranks = np.array([ranks_of(one.ravel()) for one in series])
    return ndtri((ranks - 0.375) / (ranks.shape[1] + 0.25)).reshape(series.shape)


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and in all."""
    within, length = scores.var(axis=2, ddof=1).mean(axis=1), scores.shape[2]
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _ess(scores: Floats) -> Floats:
    within, total = (variance[:, None] for variance in _variances(scores))
    correlations = 1 - (within - autocovariances(scores).mean(axis=1)) / total
    return scores[0].size / np.maximum(autocorrelation_time(correlations), 0.25)


def _suspects(halves: Floats) -> Ints:
    """Those whose chains differ most in mean or spread, and those with the longest memory."""
    centred = halves - halves.mean(axis=(1, 2), keepdims=True)
    centred /= abs(centred).max(axis=(1, 2), keepdims=True)
    signs = np.sign(centred)
    ratios = [np.divide(*_variances(series)[::-1]) for series in (centred, signs, abs(centred))]
    memory = sum(np.mean(signs[..., lag:] * signs[..., :-lag], axis=(1, 2)) for lag in (1, 4, 16))
    memory -= 3 * signs.mean(axis=(1, 2)) ** 2
    return np.unique(np.argsort([*ratios, memory], axis=1)[:, -SUSPECTS:])


def _worst(halves: Floats) -> Floats:
    halves = np.ascontiguousarray(halves[np.ptp(halves, axis=(1, 2)) > 0])
    return halves[_suspects(halves)] if halves.size else halves


def diagnose(parts: Iterable[Floats]) -> tuple[float, float]:
    """The largest R-hat and the smallest ESS over arrays of shape (chain, draw, quantity).

    Ranking is slow, so it looks only at the worst few by each of some quicker measures.
    """
    held: list[Floats] = []
    with np.errstate(all="ignore"):
        for part in parts:
            half = part.shape[1] // 2
            for start in range(0, part.shape[2], AT_ONCE):
                if sum(map(len, held)) > AT_ONCE:
                    held = [_worst(np.concatenate(held))]
                draws = np.moveaxis(part[..., start : start + AT_ONCE], 2, 0)
                held.append(np.concatenate([draws[..., :half], draws[..., -half:]], axis=1))
        if not (halves := _worst(np.concatenate(held))).size:
            return np.inf, 0.0  # Nothing has moved.
        bulk = _normal_scores(halves)
        tails = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        ratios = [total / within for within, total in map(_variances, (bulk, tails))]
        return float(np.sqrt(np.nanmax(ratios))), float(_ess(bulk).min())
