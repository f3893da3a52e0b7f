"""Divides a model's curves into blocks, and sets up a sampler for each."""

import math
from collections.abc import Sequence
from itertools import accumulate

from pymc_shape.arrays import Floats
from pymc_shape.model.variable import CURVES_PER_BLOCK
from pymc_shape.numerics.prior.matern import is_valid_kernel
from pymc_shape.sampler.adaptation.tuning import make_tuning
from pymc_shape.sampler.adaptation.warmup import Warmup
from pymc_shape.sampler.block_sampler import BlockSampler
from pymc_shape.sampler.compile.density import Density, Loaded
from pymc_shape.sampler.compile.priors import DensityCurve
from pymc_shape.sampler.mcmc.block import CurvePlan, Plan, make_block
from pymc_shape.sampler.settings import Settings
from pymc_shape.sampler.sweep import Moves

# With fewer rows than this for each coefficient, the approximation follows the noise.
FEW_ROWS = 2
# The shortest variables of u, up to this many entries, have the others follow them.
SHORT = 16


def choose_moves(settings: Settings, nuts: bool) -> Moves:
    return Moves(
        algorithm_1=settings.ellipse == "prior",
        scalars=settings.ellipse is not None,
        path=settings.ellipse == "adapted",
        nuts=nuts,
        centred=True,
        scaling=not settings.centred_only,
        noncentred=not settings.centred_only,
        slope_jump=settings.ellipse == "adapted",
        mirror=settings.ellipse == "adapted",
        orbits=settings.ellipse == "adapted" and not settings.centred_only,
    )


def split(density: Density) -> list[list[DensityCurve]]:
    """The curves in each block's q. Many groups alone have one block, with none."""
    moving = [curve for curve in density.curves if curve.name in density.moving]
    count = max(1, math.ceil(len(moving) / CURVES_PER_BLOCK))
    return [moving[len(moving) * i // count : len(moving) * (i + 1) // count] for i in range(count)]


def curve_plans(density: Density, loaded: Loaded, x: Floats) -> dict[int, CurvePlan]:
    """By the curves' slots."""
    outputs, plans = loaded.call(loaded.log_density.hyper_function, x, density.n_hyper_outputs), {}
    for curve in density.curves:
        given = outputs[curve.slot + 1 :][: curve.support.kernel_size]
        kernel = tuple(given) if is_valid_kernel(given) and not curve.kernel_parents else None
        offset = density.places[curve.name].part.start + curve.start
        plans[curve.slot] = CurvePlan(curve.support, offset, curve.slot, kernel)
    return plans


def _follows_noise(density: Density, settings: Settings, moved: list[str]) -> bool:
    """Whether to scale the approximation with the noise, which must then stay out of q."""
    scalars = {name for name in moved if not density.places[name].shape}
    held = scalars.union(*(curve.parents for curve in density.curves)).difference(density.moving)
    few = density.noise_rows < FEW_ROWS * sum(curve.support.size for curve in density.curves)
    return settings.ellipse == "adapted" and few and frozenset() < density.noise_parents <= held


def _entries(names: Sequence[str], density: Density) -> list[int]:
    return [entry for name in names for entry in density.places[name].entries]


def lay_out_u(names: Sequence[str], density: Density) -> tuple[list[int], int]:
    """Its entries of x, with the shortest variables first, and `Layout.n_short`."""
    names = sorted(names, key=lambda name: len(density.places[name].entries))
    ends = accumulate(len(density.places[name].entries) for name in names)
    return _entries(names, density), max((end for end in ends if end <= SHORT), default=0)


def theta_of(curves: list[DensityCurve], density: Density, settings: Settings) -> list[str]:
    """What is behind some curves. The first block also takes what is behind no block's curves."""
    own = frozenset().union(*(curve.parents for curve in curves))
    blocks = split(density)
    taken = frozenset().union(*(curve.parents for block in blocks for curve in block))
    first = not curves or curves[0] is blocks[0][0]
    return [name for name in settings.theta if name in own or (first and name not in taken)]


def block_sampler(
    curves: list[DensityCurve],
    density: Density,
    plans: dict[int, CurvePlan],
    settings: Settings,
    x: Floats,
    loaded: Loaded,
) -> BlockSampler:
    """Every block moves all the scalars and u, and the part of θ behind its own curves."""
    own, theta = [curve.slot for curve in curves], theta_of(curves, density, settings)
    others = [curve for curve in density.curves if curve.slot not in own]
    grouped = density.grouped if settings.ellipse else []
    nuts = bool(settings.carried or (grouped and loaded.log_density.has_gradient))
    rest = [*settings.scalars, *settings.carried, *grouped]
    noise = density.noise_parents if _follows_noise(density, settings, rest) else frozenset()
    free = [name for name in rest if name not in noise]
    of_groups = [name for name in settings.theta if grouped and name in density.of_groups]
    u, n_short = lay_out_u([*free, *of_groups] if nuts else [], density)
    parts = [density.places[n].part for n in (*theta, *rest) if n not in density.in_kernel]
    plan = Plan(
        moving=[plans[slot] for slot in own],
        held=[plans[curve.slot] for curve in others if curve.parents.intersection(theta)],
        scalars=[] if nuts else _entries(free, density),
        u=u,
        n_short=n_short,
        theta=[
            (entry, name in density.in_rest, name in density.in_kernel)
            for name in theta
            for entry in density.places[name].entries
        ],
        noise=_entries([name for name in rest if name in noise], density) if noise else None,
        parts=[(part.start, part.stop) for part in parts],
    )
    moves = choose_moves(settings, nuts)
    whole = {curve.name for curve in curves}.difference(curve.name for curve in others)
    others_move = not density.in_rest <= {*whole, *rest, *theta}
    block = make_block(plan, x, density.n_hyper_outputs)
    warmup = Warmup(
        block, settings.sweeps, moves.path, nuts, others_move, settings.may_extend, loaded.data_size
    )
    tuning = make_tuning(block, settings.nuts._asdict(), any(c.support.has_kinks for c in curves))
    return BlockSampler(block, moves, tuning, warmup, bool(density.carried or density.grouped))
