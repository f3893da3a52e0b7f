"""Two ways to move q along the reflected ellipse: a slice, and a quarter turn with kicks."""

import math

import numpy as np

from pymc_shape.linalg.jit import inner, pasted
from pymc_shape.linalg.vectors import add_scaled, dot, set_scaled
from pymc_shape.moves.gaussian import covary
from pymc_shape.moves.path import rewind, travel
from pymc_shape.moves.state import ABANDONED, ACCEPTED_PATHS, Chain
from pymc_shape.moves.target import evaluate, log_sigmoid, residual, residual_gradient, wall_term

MAX_KICKS = 64


@inner
def _arrive(chain: Chain, value: float) -> None:
    set_scaled(1.0, chain.position[: chain.size], chain.q)
    chain.value = value
    chain.counts[ACCEPTED_PATHS] += 1


@inner
def _adapt_reach(chain: Chain, completed: bool) -> None:
    chain.counts[ABANDONED] += not completed
    if chain.gain > 0.0:
        chain.reach = min(1.0, max(1e-9, chain.reach * (1.02 if completed else 0.6)))


@pasted
def slice_move(chain: Chain, rng: np.random.Generator) -> None:
    """Elliptical slice sampling (Murray, Adams and MacKay) on the path from `begin`."""
    threshold = residual(chain, chain.q, chain.value) - rng.standard_exponential()
    latest = 2.0 * math.pi * chain.reach * rng.random()
    earliest = latest - 2.0 * math.pi * chain.reach
    # The cap counts the stretch of path that holds every point tried, which is the same for the
    # reverse move. On each side, the first point tried is the furthest.
    limit, ahead, behind = 4 * chain.max_reflections, 0, 0
    for _ in range(100):
        time = earliest + (latest - earliest) * rng.random()
        rewind(chain, math.copysign(1.0, time))
        allowance = limit - (ahead if time < 0.0 else behind)
        left = travel(chain, abs(time), allowance)
        if left < 0:
            _adapt_reach(chain, False)
            return
        value = evaluate(chain, chain.position)
        if residual(chain, chain.position, value) > threshold:
            _arrive(chain, value)
            break
        if time < 0.0:
            earliest, behind = time, max(behind, allowance - left)
        else:
            latest, ahead = time, max(ahead, allowance - left)
    _adapt_reach(chain, True)


@inner
def _kick(chain: Chain, size: float) -> float:
    """Push the velocity along Σ∇R; return the kinetic energy that this adds."""
    gradient = chain.gradient[: chain.size]
    covary(chain, gradient, chain.push)
    before = dot(gradient, chain.velocity)
    add_scaled(size, chain.push, chain.velocity)
    return 0.5 * size * (before + dot(gradient, chain.velocity))


@pasted
def turn_move(chain: Chain, kicks: bool, rng: np.random.Generator) -> float:
    """Propose about a quarter turn, which would be an independent draw if R were constant.

    With `kicks`, the gradient of R bends the path, as in split Hamiltonian Monte Carlo. Returns
    the probability of acceptance, or NaN if the path took too many reflections.
    """
    time = 0.5 * math.pi * chain.reach * (0.8 + 0.4 * rng.random())
    steps = max(1, min(MAX_KICKS, int(time / chain.kick_step + rng.random()))) if kicks else 1
    step = min(time / steps, 1.2 * chain.kick_step) if steps == MAX_KICKS else time / steps
    rewind(chain, 1.0)
    left, added = chain.max_reflections, 0.0
    start = residual_gradient(chain, chain.q) if kicks else residual(chain, chain.q, chain.value)
    end = value = -math.inf
    for k in range(steps):
        if kicks:
            added += _kick(chain, step if k else 0.5 * step)
        if not math.isfinite(added):
            return 0.0
        left = travel(chain, step, left)
        if left < 0:
            # Kicks that are too large also throw the path hard against the walls.
            _adapt_reach(chain, False)
            return 0.0 if kicks else math.nan
        if kicks:
            end, value = residual_gradient(chain, chain.position), chain.output[0]
    _adapt_reach(chain, True)
    if kicks:
        added += _kick(chain, 0.5 * step)
        end += wall_term(chain, chain.position)  # A wall may have been crossed through rounding.
    else:
        value = evaluate(chain, chain.position)
        end = residual(chain, chain.position, value)
    log_ratio = end - start - added
    if not math.isfinite(log_ratio):
        return 0.0
    if log_ratio > -rng.standard_exponential():
        _arrive(chain, value)
    return math.exp(min(log_ratio, 0.0))


@inner
def draw_soft_walls(chain: Chain, rng: np.random.Generator) -> None:
    """A sigmoid is a hard wall at a logistic position: draw each position, given it is below q."""
    for i in range(chain.sharpness.size):
        if chain.sharpness[i] > 0.0:
            log_cdf = log_sigmoid(chain.sharpness[i] * chain.q[i]) - rng.standard_exponential()
            position = (log_cdf - math.log(-math.expm1(log_cdf))) / chain.sharpness[i]
            chain.lower[i] = min(position, chain.q[i])
