"""Builds a `Chain` from a description of what it is to move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg import circulant
from pymc_shape.moves.hyper import N_KINDS
from pymc_shape.moves.state import N_COUNTS, Chain, Curve, Kernel
from pymc_shape.prior.matern import correlation_row
from pymc_shape.prior.orthant import NO_TABLE, orthant_table
from pymc_shape.prior.support import Support

_FFT_FROM = 160  # Knots. Below this, direct products and Durbin's recursion are quicker.
_COLUMN_STORE = 1 << 19  # Numbers kept for the walls that a path has met.
_MOST_RECORDS, _RECORD_STORE = 64, 1 << 17  # Draws made in one call, and the numbers in them.


@dataclass(frozen=True)
class CurvePlan:
    support: Support
    offset: int  # Of its coefficients in x.
    slot: int  # Of its amplitude in the output of the hyperparameter function.
    fixed_kernel: tuple[float, float] | None = None  # (ν, ℓ), if neither is random.


@dataclass(frozen=True)
class ThetaPlan:
    offset: int
    felt: bool
    reshapes: bool


@dataclass(frozen=True)
class Plan:
    """Which entries of x a chain moves, and how."""

    moving: Sequence[CurvePlan] = ()
    held: Sequence[CurvePlan] = ()  # Curves that stay put, but whose priors depend on θ.
    riders: Sequence[int] = ()
    passengers: Sequence[int] = ()
    theta: Sequence[ThetaPlan] = ()
    # If the stand-in is to follow the noise: the riders behind it, which stay off the ellipse.
    noise: Sequence[int] | None = None
    adapted: bool = True  # False gives the paper's ellipse: no stand-in, reflections or riders.


def _curve(plan: CurvePlan, start: int) -> Curve:
    support, knots = plan.support, plan.support.n_knots
    length = circulant.padded_length(knots) if knots >= _FFT_FROM else 0
    kernel, spare = (
        Kernel(mirrored=np.zeros(2 * knots - 1), spectrum=np.zeros(length and length // 2 + 1))
        for _ in range(2)
    )
    curve = Curve(
        start=start,
        stop=start + support.scaled,
        n_knots=knots,
        rectified=support.rectified,
        slot=plan.slot,
        scale=-1,
        kernel=kernel,
        spare=spare,
        orthant=orthant_table(knots) if support.normalized and not plan.fixed_kernel else NO_TABLE,
        product=circulant.make_transform(length),
        white=np.zeros(knots),
        work=np.zeros(2 * knots),
    )
    if plan.fixed_kernel:
        smoothness, lengthscale = plan.fixed_kernel
        curve.roots = circulant.embedding_roots(knots, smoothness, 1 / ((knots - 1) * lengthscale))
        if length:
            row = correlation_row(knots, smoothness, lengthscale)
            curve.inverse_first, curve.inverse_second = circulant.inverse_spectra(row, length)
    curve.embedding = circulant.make_transform(2 * max(curve.roots.size - 1, 0))
    return curve


def _add_walls(chain: Chain, plans: Sequence[CurvePlan]) -> None:
    lower, upper = np.full(chain.size, -np.inf), np.full(chain.size, np.inf)
    sharpness, normals, tops = np.zeros(chain.size), [], []
    place = {offset: i for i, offset in enumerate(chain.where.tolist())}
    for plan in plans:
        support = plan.support
        entries = [place[plan.offset + j] for j in range(support.size)]
        lower[entries], upper[entries] = support.lower, support.upper
        if math.isfinite(support.sharpness):
            sharpness[entries] = support.sharpness * np.isfinite(support.lower)
        if math.isfinite(support.top):
            normals.append(np.zeros(chain.size))
            normals[-1][entries] = -support.rise
            tops.append(-support.top)
    chain.lower = np.concatenate([lower, tops])
    chain.upper = np.concatenate([upper, np.full(len(tops), np.inf)])
    chain.normals = np.reshape(normals, (len(normals), chain.size))
    chain.sharpness = sharpness if sharpness.any() else sharpness[:0]
    length = chain.lower.size
    chain.gate_owner, chain.costs = np.full(length, -1), np.full(length, np.inf)
    for index, curve in enumerate(chain.curves[: chain.n_moving] if chain.reflects else ()):
        chain.gate_owner[curve.start : curve.start + curve.rectified] = index
    two_sided = np.isfinite(upper).any() or (chain.gate_owner >= 0).any()
    chain.walled = 2 if two_sided else int(np.isfinite(chain.lower).any())

    for name in ("mean", "position", "velocity", "launch", "times", "gradient", "push"):
        setattr(chain, name, np.zeros(length))
    kept = min(length, _COLUMN_STORE // max(length, 1)) if chain.walled else 0
    chain.columns, chain.column_of = np.zeros((kept + 1, length)), np.zeros(length, dtype=np.int64)
    chain.max_reflections = 5000 + 10 * length


def build_chain(plan: Plan, x: Floats, n_outputs: int, n_hyper_outputs: int) -> Chain:
    """A chain that works on `x` in place. The caller fills in the addresses of the model."""
    where: list[int] = []
    curves: list[Curve] = []

    def add(plans: Sequence[CurvePlan]) -> None:
        for each in plans:
            curves.append(_curve(each, len(where)))
            where.extend(range(each.offset, each.offset + each.support.scaled))

    add(plan.moving)
    diagonal = len(where)
    unscaled = [each for each in plan.moving if each.support.extra_sd]
    where += [each.offset + each.support.scaled for each in unscaled]
    first_rider = len(where)
    where += [*plan.riders, *plan.passengers]
    first_noise = len(where)
    where += plan.noise or ()
    theta = [*plan.theta, *(ThetaPlan(offset, True, False) for offset in plan.noise or ())]
    variance = np.ones(len(where))
    variance[diagonal:first_rider] = [each.support.extra_sd**2 for each in unscaled]
    add(plan.held)

    chain = Chain(
        x=x,
        output=np.zeros(n_outputs),
        hyper_output=np.zeros(n_hyper_outputs),
        size=first_noise if plan.adapted else first_rider,
        q=np.zeros(len(where)),
        where=where,
        centre=np.zeros(len(where)),
        curves=curves,
        n_moving=len(plan.moving),
        n_curves=len(curves),
        diagonal=diagonal,
        first_rider=first_rider,
        last_rider=first_rider + len(plan.riders),
        first_noise=first_noise,
        variance=variance,
        noise_unit=plan.noise is not None,
        noise=1.0,
        n_hyper=len(plan.theta),
        reflects=plan.adapted,
        theta=[entry.offset for entry in theta],
        felt=[entry.felt for entry in theta],
        reshapes=[entry.reshapes for entry in theta],
        slopes=np.zeros(len(theta)),
        old_theta=np.zeros(len(theta)),
        strides=np.full((N_KINDS, len(theta)), 0.2),
        slice_share=1.0,
        rider_share=1.0,
        reach=1.0,
        turn_rate=0.5,
        kick_step=0.5,
        widths=np.ones(variance.size),
        counts=np.zeros(N_COUNTS),
        records=np.zeros((min(_MOST_RECORDS, 1 + _RECORD_STORE // x.size), x.size + N_COUNTS)),
    )
    _add_walls(chain, plan.moving)
    set_stand_in(chain, np.zeros((0, chain.size)), np.zeros(0))
    return chain


def set_stand_in(chain: Chain, design: Floats, target: Floats) -> None:
    """Install H and z. Call this again after any change to `chain.variance`."""
    rank, diagonal = target.size, slice(chain.diagonal, chain.size)
    chain.whole_design, chain.design, chain.target = design, design.copy(), target.copy()
    chain.leverage = np.linalg.norm(design, axis=0)
    chain.lower[chain.gate_owner >= 0], chain.upper[chain.gate_owner >= 0] = 0.0, np.inf
    chain.base_spread = design[:, diagonal] * chain.variance[diagonal]
    chain.base_gram = chain.base_spread @ design[:, diagonal].T
    chain.roots = np.zeros((2 * rank, 2 * rank))
    chain.low, chain.other_low, chain.white = np.zeros((3, rank))
    for curve in chain.curves[: chain.n_moving]:
        for kernel in (curve.kernel, curve.spare):
            kernel.spread = np.zeros((rank, curve.stop - curve.start))
            kernel.gram, kernel.projected = np.zeros((rank, rank)), 0
