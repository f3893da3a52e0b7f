"""Metropolis walks on θ, one entry at a time.

Each walk keeps its direction until it is rejected (Gustafson's guided walk), which leaves the
target unchanged and doubles back less than a random walk does.
"""

import math

import numpy as np

from pymc_shape.linalg.durbin import COLOUR, WHITEN
from pymc_shape.linalg.jit import inner, pasted
from pymc_shape.linalg.struct import call_address
from pymc_shape.linalg.vectors import dot, set_scaled
from pymc_shape.moves import prior
from pymc_shape.moves.gates import log_gate_chance
from pymc_shape.moves.gaussian import add_gain, log_evidence, refactor, root
from pymc_shape.moves.state import ACCEPTED_WALKS, WALKS, Chain
from pymc_shape.moves.target import evaluate, residual
from pymc_shape.prior.matern import MAX_SMOOTHNESS

CENTRED, WHITENED, SCALE_ALL, SCALE_HIDDEN = range(4)
N_KINDS = 4


@inner
def read_theta(chain: Chain) -> bool:
    """Give the curves the hyperparameters at x. False if a kernel is invalid."""
    out = chain.hyper_output
    call_address(chain.hyper_function, chain.x, chain.data, out)
    chain.log_prior = out[0] if math.isfinite(out[0]) else -math.inf
    if chain.noise_unit:
        chain.noise = out[out.size - 1] / chain.noise_unit
        if not 1e-140 < chain.noise < 1e140:  # Any σ will do, and L decides what is valid.
            chain.noise = 1.0
    for c in range(chain.n_curves):
        curve = chain.curves[c]
        smoothness, lengthscale = out[curve.slot + 1], out[curve.slot + 2]
        if not (0.0 < smoothness <= MAX_SMOOTHNESS and 0.0 < lengthscale < math.inf):
            return False
        if 1e-140 < out[curve.slot] < 1e140:
            curve.amplitude = out[curve.slot]
        else:
            chain.log_prior = -math.inf
        if smoothness != curve.kernel.smoothness or lengthscale != curve.kernel.lengthscale:
            if not curve.switched:
                curve.kernel, curve.spare, curve.switched = curve.spare, curve.kernel, 1
            prior.set_kernel(curve, smoothness, lengthscale)
    return True


@inner
def _log_priors(chain: Chain, first: int) -> float:
    """The log prior of θ, and of the coefficients of the curves from `first` on."""
    total = chain.log_prior
    for c in range(first, chain.n_curves):
        total += prior.log_density(chain.curves[c])
    return total


@inner
def _propose(chain: Chain, kind: int, entry: int, rng: np.random.Generator) -> bool:
    """Remember the present, then move one entry. False if the proposal is invalid."""
    chain.old_log_prior, chain.old_noise = chain.log_prior, chain.noise
    for c in range(chain.n_curves):
        curve = chain.curves[c]
        curve.old_amplitude, curve.old_quadratic = curve.amplitude, curve.quadratic
        curve.switched = 0
    for k in range(chain.theta.size):
        chain.old_theta[k] = chain.x[chain.theta[k]]
    # Now and then a far longer step, as the best length can differ widely across a posterior.
    length = (0.2 + 1.6 * rng.random()) * (5.0 if rng.random() < 0.15 else 1.0)
    chain.x[chain.theta[entry]] += chain.strides[kind, entry] * length
    if not read_theta(chain):
        return False
    for c in range(0 if kind == CENTRED else chain.n_moving, chain.n_curves):
        if chain.curves[c].switched:
            prior.measure(chain.curves[c], chain.q)
    return True


@inner
def _decide(
    chain: Chain, kind: int, entry: int, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Accept or undo the proposal, and tune its stride."""
    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    accepted = rng.random() < chance
    stride = chain.strides[kind, entry] * math.exp(chain.gain * 2.0 * (chance - 0.5))
    chain.strides[kind, entry] = stride if accepted else -stride
    if entry < chain.n_hyper:
        chain.counts[WALKS + (kind != CENTRED)] += 1
        chain.counts[ACCEPTED_WALKS + (kind != CENTRED)] += accepted
    if not accepted:
        chain.log_prior, chain.noise = chain.old_log_prior, chain.old_noise
        for k in range(chain.theta.size):
            chain.x[chain.theta[k]] = chain.old_theta[k]
        for c in range(chain.n_curves):
            curve = chain.curves[c]
            curve.amplitude, curve.quadratic = curve.old_amplitude, curve.old_quadratic
            if curve.switched:
                curve.kernel, curve.spare = curve.spare, curve.kernel
    return accepted


@inner
def _compensate(chain: Chain) -> bool:
    """Shift the amplitudes so that a new kernel keeps ξᵀP⁻¹ξ. True if L feels any of them.

    This is a shear of θ that the reverse step undoes, so it needs no Jacobian.
    """
    felt = False
    for k in range(chain.theta.size):
        before = after = 0.0
        for c in range(chain.n_curves):
            curve = chain.curves[c]
            if curve.scale == k:
                before, after = before + curve.old_quadratic, after + curve.quadratic
        if before != after:
            chain.x[chain.theta[k]] += 0.5 * math.log(after / before) / chain.slopes[k]
            felt = felt or chain.felt[k] > 0
    return felt


@pasted
def centred_move(chain: Chain, entry: int, rng: np.random.Generator) -> None:
    """The paper's move: change θ and hold the coefficients. Needs every curve measured."""
    kind, first = np.int64(CENTRED), np.int64(0)
    log_ratio, value = -_log_priors(chain, first), chain.value
    if _propose(chain, kind, entry, rng):
        felt = chain.felt[entry] > 0
        if chain.reshapes[entry]:
            felt = _compensate(chain) or felt
            read_theta(chain)
        log_ratio += _log_priors(chain, first)
        if felt and math.isfinite(log_ratio):
            value = evaluate(chain, chain.q)
            log_ratio += value - chain.value
    else:
        log_ratio = -math.inf
    if _decide(chain, kind, entry, log_ratio, rng):
        chain.value, chain.factored = value, 0


@inner
def _log_marginal(chain: Chain) -> float:
    """The log density of θ under the stand-in, with the moving curves integrated out."""
    total = _log_priors(chain, chain.n_moving) + log_evidence(chain)
    for c in range(chain.n_moving):
        total -= chain.curves[c].kernel.log_orthant
    return total


@inner
def _recolour(chain: Chain) -> None:
    """Carry `chain.position` from the old prior to the new one."""
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        part = chain.position[curve.start : curve.stop]
        if curve.switched:
            curve.kernel, curve.spare = curve.spare, curve.kernel
            prior.recurse(curve, np.int64(WHITEN), part, curve.white)
            curve.kernel, curve.spare = curve.spare, curve.kernel
            prior.recurse(curve, np.int64(COLOUR), curve.white, part)
        set_scaled(curve.amplitude / curve.old_amplitude, part, part)


@pasted
def whitened_move(chain: Chain, entry: int, rng: np.random.Generator) -> None:
    """The non-centred move: q follows θ in the directions that the data leave free.

    Given simulated data y ~ Normal(0, S), p = q + G(y - z) is a draw from the prior and
    y - Hp is noise of sd σ. Both are held, in whitened form, while θ changes.
    """
    if not refactor(chain):
        return
    kind, position, low, noise = np.int64(WHITENED), chain.position, chain.low, chain.other_low
    log_ratio = -_log_marginal(chain) - residual(chain, chain.q, chain.value)
    log_ratio -= log_gate_chance(chain, chain.q)
    for i in range(low.size):
        low[i] = rng.standard_normal()
        noise[i] = dot(low[: i + 1], root(chain)[i][low.size :])
    for i in range(low.size):
        low[i] = noise[i] - chain.target[i]
    set_scaled(1.0, chain.q[: chain.size], position)
    add_gain(chain, low, position)
    for i in range(low.size):
        noise[i] -= dot(chain.design[i], position)

    half_log_det, value = chain.half_log_det, -math.inf
    chain.live, chain.factored = 1 - chain.live, 0
    if _propose(chain, kind, entry, rng) and chain.log_prior > -math.inf and refactor(chain):
        _recolour(chain)
        set_scaled(chain.noise / chain.old_noise, noise, noise)
        for i in range(low.size):
            low[i] = chain.target[i] - dot(chain.design[i], position) - noise[i]
        add_gain(chain, low, position)
        value = evaluate(chain, position)
        log_ratio += _log_marginal(chain) + log_gate_chance(chain, position)
    if _decide(chain, kind, entry, log_ratio + residual(chain, position, value), rng):
        set_scaled(1.0, position[: chain.size], chain.q)
        chain.value = value
    else:
        chain.live, chain.factored, chain.half_log_det = 1 - chain.live, 1, half_log_det


@pasted
def rescale_move(chain: Chain, kind: int, entry: int, rng: np.random.Generator) -> None:
    """With plateaus: scale all knots with the amplitude, or only those hidden below 0.

    Needs every curve measured, and an entry that changes no kernel.
    """
    first, position, value = np.int64(0), chain.position, chain.value
    log_ratio = -_log_priors(chain, first)
    set_scaled(1.0, chain.q[: chain.size], position)
    _propose(chain, kind, entry, rng)
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        ratio, scaled = curve.amplitude / curve.old_amplitude, 0
        if ratio != 1.0 and curve.rectified:
            for i in range(curve.start, curve.stop):
                hidden = i < curve.start + curve.rectified and position[i] < 0.0
                if hidden or (kind == SCALE_ALL and i < curve.start + curve.n_knots):
                    position[i] *= ratio
                    scaled += 1
            log_ratio += scaled * math.log(ratio)
            prior.measure(curve, position)
    log_ratio += _log_priors(chain, first)
    if (kind == SCALE_ALL or chain.felt[entry]) and math.isfinite(log_ratio):
        value = evaluate(chain, position)
        log_ratio += value - chain.value
    if _decide(chain, kind, entry, log_ratio, rng):
        set_scaled(1.0, position[: chain.size], chain.q)
        chain.value, chain.factored = value, 0
