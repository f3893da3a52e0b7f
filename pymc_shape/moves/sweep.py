"""A sweep makes each kind of move. Many run in one compiled call."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner, kernel
from pymc_shape.linalg.vectors import set_scaled
from pymc_shape.moves import hyper, prior
from pymc_shape.moves.ellipse import draw_soft_walls, slice_move, turn_move
from pymc_shape.moves.end_slope import jump_move
from pymc_shape.moves.gates import loosen_gates, match_gates
from pymc_shape.moves.gaussian import refactor
from pymc_shape.moves.path import begin
from pymc_shape.moves.riders import slice_rider
from pymc_shape.moves.state import PATHS, SWEEPS, Chain
from pymc_shape.moves.target import evaluate, place
from pymc_shape.prior.support import EXTRA_SCALE

KICKS_BELOW = 0.55  # The acceptance of plain quarter turns.
# Flags for `run`.
RIDERS, PASSENGERS, ELLIPSE, CENTRED, WHITENED, RESCALE, JUMP = (1 << bit for bit in range(7))


@inner
def _record(chain: Chain, row: Floats) -> None:
    place(chain, chain.q)
    set_scaled(1.0, chain.x, row)
    for i in range(chain.counts.size):
        row[chain.x.size + i] = chain.counts[i]


@kernel
def run(chain: Chain, moves: int, sweeps: int, draws: int, rng: np.random.Generator) -> bool:
    """Move `chain.x` on by `draws` times `sweeps` of the flagged moves. False if it has no density.

    Nothing is carried over from the last call but the tuning, as other steps may have moved x.
    The moves are called from this one function, because numba optimises a function again in
    each of its callers.
    """
    for i in range(chain.q.size):
        chain.q[i] = chain.x[chain.where[i]] - chain.centre[i]
    for i in range(chain.sharpness.size):
        if chain.sharpness[i] > 0.0:
            chain.lower[i] = -math.inf
    if not hyper.read_theta(chain):
        return False
    chain.value, chain.factored = evaluate(chain, chain.q), 0
    if not math.isfinite(chain.value + chain.log_prior):
        return False
    plateaus = False
    for c in range(chain.n_curves):
        plateaus = plateaus or (c < chain.n_moving and chain.curves[c].rectified > 0)
        if c >= chain.n_moving:
            prior.measure(chain.curves[c], chain.q)
    for kind in range(hyper.N_KINDS):
        for k in range(chain.theta.size):
            chain.strides[kind, k] = math.copysign(chain.strides[kind, k], rng.random() - 0.5)

    for done in range(sweeps * draws):
        if chain.reflects:
            draw_soft_walls(chain, rng)
        if moves & RIDERS:
            for i in range(chain.first_rider, chain.widths.size):
                wanted = i < chain.last_rider or moves & PASSENGERS != 0
                if i >= chain.first_noise or (wanted and rng.random() < chain.rider_share):
                    slice_rider(chain, i, 0.0, rng)
            if chain.noise_unit:
                hyper.read_theta(chain)
                chain.factored = 0

        match_gates(chain)
        if moves & ELLIPSE and chain.size and refactor(chain):
            begin(chain, rng)
            for c in range(0 if chain.reflects else chain.n_moving):
                # The paper updates s apart: its wide prior would leave only tiny angles.
                curve = chain.curves[c]
                for i in range(curve.start + curve.n_knots, curve.stop):
                    slice_rider(chain, i, (EXTRA_SCALE * curve.amplitude) ** -2, rng)
                    chain.mean[i], chain.launch[i] = chain.q[i], 0.0
            chain.counts[PATHS] += 1
            kicks = chain.turn_rate < KICKS_BELOW and chain.gradient_function != 0
            kicks = kicks and rng.random() < 0.8  # Plain turns jump further, and measure the need.
            if rng.random() < chain.slice_share:
                slice_move(chain, rng)
            else:
                chance = turn_move(chain, kicks, rng)
                if kicks:
                    step = chain.kick_step * math.exp(chain.gain * (chance - 0.7))
                    chain.kick_step = min(max(step, 1e-6), 2.0)
                elif not math.isnan(chance):
                    chain.turn_rate += chain.gain * (chance - chain.turn_rate)

        if moves & (CENTRED | RESCALE) and chain.n_hyper:
            for c in range(chain.n_moving):
                prior.measure(chain.curves[c], chain.q)
            for k in range(chain.n_hyper):
                if moves & CENTRED:
                    for _ in range(1 if chain.reshapes[k] or chain.felt[k] else 3):
                        hyper.centred_move(chain, k, rng)
                if moves & RESCALE and plateaus and not chain.reshapes[k]:
                    for kind in range(hyper.SCALE_ALL, hyper.N_KINDS):
                        hyper.rescale_move(chain, kind, k, rng)
        if moves & WHITENED and chain.n_moving and chain.theta.size:
            loosen_gates(chain, rng)
            for k in range(chain.theta.size):
                hyper.whitened_move(chain, k, rng)
            for i in range(chain.first_noise, chain.widths.size):
                chain.q[i] = chain.x[chain.where[i]] - chain.centre[i]
        for c in range(chain.n_moving if moves & JUMP and chain.reflects else 0):
            if chain.curves[c].rectified > chain.curves[c].n_knots:
                jump_move(chain, chain.curves[c], rng)
        chain.counts[SWEEPS] += 1
        if (done + 1) % sweeps == 0:
            _record(chain, chain.records[done // sweeps])
    return True
