"""Step sizes and the mix of moves, with their Robbins-Monro updates.

`gain` is the size of an update. It is 0 after tuning, and then nothing here changes.
"""

from typing import Any

import numpy as np

from pymc_shape.arrays import Floats, Ints, Records
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.sampler.adaptation.step_size import StepSize, make_step_size
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.mcmc.mass import Mass, diagonal_mass
from pymc_shape.sampler.mcmc.path import PathInfo
from pymc_shape.sampler.mcmc.walk import WALKS

SPLIT_BELOW = 0.55  # With less acceptance of `exact_hmc` than this, `split_hmc` takes over.
# Beyond a kink, the data may lose sight of a coefficient, as where a surface is flat. The
# approximation is far too stiff there, and only a long path gets anywhere.
LONG_TURNS = 8.0


class Tuning(Struct):
    slice_share: float  # Of the paths, the part for `elliptical_slice`.
    reach: float  # Below 1, it shortens paths that would take too many reflections.
    acceptance: float  # Of `exact_hmc`, as a running mean.
    step_size: float  # Of `split_hmc`.
    split_turns: float  # The most quarter turns that it makes.
    walk_steps: Floats  # By kind of walk and entry of θ.
    walk_shares: Floats  # By entry of θ: the chance that a sweep makes each kind of walk on it.
    amplitude_slopes: Floats  # By entry of θ and curve: d(log τ)/dθ for one entry, else 0.
    scalar_widths: Floats  # For each of `Layout.scalars`.
    scalar_shares: Floats  # The chance that a sweep updates each of those.
    nuts: StepSize
    nuts_every: int  # One sweep in this many makes a trajectory in place of a single path.
    mass: Mass


def make_tuning(block: Block, nuts_options: dict[str, Any], has_kinks: bool = False) -> Tuning:
    layout, size = block.layout, block.layout.shear.entries.size
    return Tuning(
        slice_share=1.0,
        reach=1.0,
        acceptance=0.5,
        step_size=0.5,
        split_turns=LONG_TURNS if has_kinks else 1.0,
        walk_steps=np.full((len(WALKS), layout.theta.size), 0.2),
        walk_shares=np.ones(layout.theta.size),
        amplitude_slopes=np.zeros((layout.theta.size, layout.curves.size)),
        scalar_widths=np.ones(layout.scalars.size),
        scalar_shares=np.ones(layout.scalars.size),
        nuts=make_step_size(size, **nuts_options),
        nuts_every=2,
        mass=diagonal_mass(np.ones(size - layout.entries.size)),
    )


@jitable
def adapt_walk(tuning: Tuning, kind: int, k: int, probability: float, gain: float) -> None:
    tuning.walk_steps[kind, k] *= np.exp(gain * 2.0 * (probability - 0.5))


@jitable
def adapt_width(tuning: Tuning, i: int, misses: int, gain: float) -> None:
    width = tuning.scalar_widths[i] * np.exp(gain * (1.0 - 0.7 * misses))
    tuning.scalar_widths[i] = min(max(width, 1e-100), 1e100)


@jitable
def adapt_reach(tuning: Tuning, info: PathInfo, gain: float) -> None:
    if gain > 0.0:
        tuning.reach = min(1.0, max(1e-9, tuning.reach * (0.6 if info.abandoned else 1.02)))


@jitable
def adapt_step_size(tuning: Tuning, info: PathInfo, gain: float) -> None:
    """An abandoned path counts as refused: kicks that are too large throw it against the walls."""
    step_size = tuning.step_size * np.exp(gain * (info.probability - 0.7))
    tuning.step_size = min(max(step_size, 1e-6), 2.0)


@jitable
def track_acceptance(tuning: Tuning, info: PathInfo, gain: float) -> None:
    if not info.abandoned:
        tuning.acceptance += gain * (info.probability - tuning.acceptance)


@jitable
def choose_split(tuning: Tuning) -> tuple[float, float]:
    """The chance of `split_hmc` in place of `exact_hmc`, and its step size.

    Exact paths jump further, and measure the need. But only short steps on the gradient soon leave
    a tail that the approximation misses, as with binomial data.
    """
    if tuning.acceptance < SPLIT_BELOW:
        return 0.8, tuning.step_size
    return 1.5 * (0.92 - tuning.acceptance), min(tuning.step_size, 0.5)


def choose_shares(tuning: Tuning, block: Block, has_gradient: bool, window: int) -> None:
    """Slices are safer and slower, so they thin out as the approximation proves itself."""
    acceptance = tuning.acceptance
    share = min(max(1.5 * (0.95 - acceptance), 0.02), 0.35)
    slices = max(0.08 if acceptance < SPLIT_BELOW else share, 0.6 ** (window + 1))
    tuning.slice_share = slices if has_gradient or acceptance >= 0.3 else 1.0
    tuning.scalar_shares[: block.layout.entries.size - block.layout.first_scalar] = max(
        share, 0.05, 0.6**window
    )


def choose_shares_beside_nuts(tuning: Tuning, block: Block, window: int) -> None:
    """Trajectories reach the tails by themselves."""
    scalars = block.layout.scalars.size - block.layout.theta["is_noise"].sum()
    tuning.slice_share = 0.0
    tuning.scalar_shares[:scalars] = max(0.6**window, 0.05) * min(1.0, 3 / max(scalars, 1))


def find_amplitude_slopes(
    out: Floats, theta: Records, slots: Ints, density: LogDensity, x: Floats
) -> None:
    """Find the entries of θ that can make up for a change of kernel by scaling a curve.

    `slots` are the amplitudes' in the output of the hyperparameter function.
    """
    for k in np.flatnonzero(~theta["in_kernel"]) if theta["in_kernel"].any() else ():
        pair = np.array([x, x])
        pair[1, theta[k].entry] += 1e-3
        amplitudes = call_rows(density, density.hyper_function, pair, 1 + slots.max())[:, slots]
        slopes = np.diff(np.log(amplitudes), axis=0)[0] / 1e-3
        usable = (abs(slopes) > 0.1) & (abs(slopes) < 10)
        out[:, usable] = 0.0
        out[k, usable] = slopes[usable]
