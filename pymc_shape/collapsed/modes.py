"""Finds the modes of μ by basin hopping, and fits a Laplace approximation to each.

Modes differ in which coefficients of μ are so far below 0 that they hold every group flat. So a hop
gives a few neighbouring coefficients random signs, and Newton's method climbs from there.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from pymc_shape.arrays import Floats
from pymc_shape.collapsed.marginal import Marginal

WORTHWHILE = 7.0  # How far a mode's log mass may be below the largest.
PROMISING = 15.0  # The same, for signs that there are others to find.
FIRST_PATIENCE, PATIENCE = 24, 100  # Hops with nothing new, before and after such a sign.
MOST_HOPS, MOST_MODES, MOST_STEPS, WIDEST_HOP = 400, 24, 40, 7
SAME = 4.0  # The squared distance, in sds, within which a point belongs to a known mode.


class Mode(NamedTuple):
    centre: Floats
    precision: Floats
    log_mass: float


def _is_known(point: Floats, modes: list[Mode]) -> bool:
    return any((point - m.centre) @ m.precision @ (point - m.centre) < SAME for m in modes)


def _climb(marginal: Marginal, point: Floats, scale: float, known: list[Mode]) -> Mode | None:
    """In a trust region that starts at `scale`. None if it fails, or reaches a known mode."""
    here, radius = marginal.expand(point), scale
    if not all(np.isfinite(part).all() for part in here):
        return None
    for _ in range(MOST_STEPS):
        if _is_known(point, known):
            return None
        # Where the density is not concave, or is flatter than the prior, the prior serves.
        values, vectors = eigh(here.curvature, marginal.prior_precision)
        values = np.maximum(np.abs(values), 1.0)
        step = vectors @ (here.gradient @ vectors / values)
        if step @ here.gradient < 0.02 or radius < 0.01 * scale:
            break
        step *= min(1.0, radius / np.abs(step).max())
        there = marginal.expand(point + step)
        if there.value > here.value and np.isfinite(there.curvature).all():
            point, here, radius = point + step, there, min(1.5 * radius, 2 * scale)
        else:
            radius = np.abs(step).max() / 3
    root = marginal.prior_precision @ vectors
    return Mode(point, (root * values) @ root.T, here.value - 0.5 * np.log(values).sum())


def _hop(modes: list[Mode], n_knots: int, scale: float, rng: np.random.Generator) -> Floats:
    chances = softmax([mode.log_mass / 3 for mode in modes])
    point = modes[rng.choice(len(modes), p=chances)].centre.copy()
    width = rng.integers(2, WIDEST_HOP + 1)
    first = rng.integers(1 - width, n_knots)
    stretch = point[max(first, 0) : min(first + width, n_knots)]
    stretch[:] = 1.5 * scale * rng.choice([-1.0, 1.0], stretch.size)
    return point


def find_modes(marginal: Marginal, starts: list[Floats], rng: np.random.Generator) -> list[Mode]:
    """Those that matter, and also the one nearest to the first start, so that it can be left."""
    count = marginal.n_knots
    scale = max(marginal.sds[0], np.maximum(starts[0][:count], 0).mean() / 1.5)
    modes: list[Mode] = []
    for start in starts:
        if mode := _climb(marginal, start, scale, modes):
            modes.append(mode)
    if not modes:
        return []
    idle = 0
    for _ in range(MOST_HOPS):
        top = max(mode.log_mass for mode in modes)
        several = sum(mode.log_mass > top - PROMISING for mode in modes) > 1
        if idle >= (PATIENCE if several else FIRST_PATIENCE):
            break
        idle += 1
        if mode := _climb(marginal, _hop(modes, count, scale, rng), scale, modes):
            modes.append(mode)
            idle *= mode.log_mass < top - WORTHWHILE
    least = max(mode.log_mass for mode in modes) - WORTHWHILE
    others = sorted((m for m in modes[1:] if m.log_mass > least), key=lambda m: -m.log_mass)
    own = modes[0]._replace(log_mass=max(modes[0].log_mass, least))
    return [own, *others[: MOST_MODES - 1]]
