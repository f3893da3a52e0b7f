"""Divides a model's curves into blocks, and sets up a sampler for each."""

import math
from collections.abc import Sequence
from itertools import accumulate

from pymc_shape.adaptation.tuning import make_tuning
from pymc_shape.adaptation.warmup import Warmup
from pymc_shape.arrays import Floats
from pymc_shape.compile.density import Density, DensityCurve, Loaded
from pymc_shape.mcmc.block import CurvePlan, Plan, make_block
from pymc_shape.prior.matern import is_valid_kernel
from pymc_shape.sampler.block_sampler import BlockSampler
from pymc_shape.sampler.settings import Settings
from pymc_shape.sampler.sweep import Moves

# Curves move jointly, as their posteriors are correlated, but the cost grows as their number cubed.
CURVES_PER_BLOCK = 6
# With fewer rows than this for each coefficient, the approximation follows the noise.
FEW_ROWS = 2
# The shortest variables of u, up to this many entries, have the others follow them.
SHORT = 16


def choose_moves(settings: Settings) -> Moves:
    return Moves(
        algorithm_1=settings.ellipse == "prior",
        scalars=settings.ellipse is not None,
        path=settings.ellipse == "adapted",
        nuts=bool(settings.others),
        centred=True,
        scaling=not settings.centred_only,
        noncentred=not settings.centred_only,
        slope_jump=settings.ellipse == "adapted",
    )


def split(density: Density) -> list[list[DensityCurve]]:
    moving = [curve for curve in density.curves if curve.name in density.moving]
    count = math.ceil(len(moving) / CURVES_PER_BLOCK)
    return [moving[len(moving) * i // count : len(moving) * (i + 1) // count] for i in range(count)]


def curve_plans(density: Density, loaded: Loaded, x: Floats) -> dict[str, CurvePlan]:
    outputs, plans = loaded.call(loaded.log_density.hyper_function, x, density.n_hyper_outputs), {}
    for curve in density.curves:
        _, smoothness, lengthscale = outputs[curve.slot : curve.slot + 3]
        fixed = is_valid_kernel(smoothness, lengthscale) and not curve.kernel_parents
        kernel = (smoothness, lengthscale) if fixed else None
        offset = density.places[curve.name].part.start
        plans[curve.name] = CurvePlan(curve.support, offset, curve.slot, kernel)
    return plans


def _follows_noise(density: Density, settings: Settings, moved: list[str]) -> bool:
    """Whether to scale the approximation with the noise, which must then stay out of q."""
    scalars = {name for name in moved if not density.places[name].shape}
    held = scalars.union(*(curve.parents for curve in density.curves)).difference(density.moving)
    few = density.noise_rows < FEW_ROWS * sum(curve.support.size for curve in density.curves)
    return settings.ellipse == "adapted" and few and frozenset() < density.noise_parents <= held


def block_sampler(
    curves: list[DensityCurve],
    density: Density,
    plans: dict[str, CurvePlan],
    settings: Settings,
    x: Floats,
    data_size: int,
) -> BlockSampler:
    """Every block moves all the scalars and u, and the part of θ behind its own curves."""

    def entries(names: Sequence[str]) -> list[int]:
        return [entry for name in names for entry in density.places[name].entries]

    own = [curve.name for curve in curves]
    served = list(curves)
    if own[0] == density.moving[0]:  # Some block must move the θ of other steps' curves.
        served += [curve for curve in density.curves if curve.name not in density.moving]
    theta = [name for name in settings.theta if any(name in curve.parents for curve in served)]
    held = [c.name for c in density.curves if c.name not in own and c.parents.intersection(theta)]
    in_kernel = frozenset().union(*(curve.kernel_parents for curve in density.curves))
    rest = [*settings.scalars, *settings.others]
    noise = density.noise_parents if _follows_noise(density, settings, rest) else frozenset()
    free = [name for name in rest if name not in noise]
    u = sorted(free, key=lambda name: len(density.places[name].entries)) if settings.others else []
    ends = accumulate(len(entries([name])) for name in u)
    plan = Plan(
        moving=[plans[name] for name in own],
        held=[plans[name] for name in held],
        scalars=[] if settings.others else entries(free),
        u=entries(u),
        n_short=max((end for end in ends if end <= SHORT), default=0),
        theta=[
            (entry, name in density.in_likelihood, name in in_kernel)
            for name in theta
            for entry in entries([name])
        ],
        noise=entries([name for name in rest if name in noise]) if noise else None,
    )
    moves = choose_moves(settings)
    others_move = not density.in_likelihood <= {*own, *rest, *theta}
    warmup = Warmup(settings.sweeps, moves.path, moves.nuts, others_move, data_size)
    block = make_block(plan, x, density.n_hyper_outputs)
    return BlockSampler(block, moves, make_tuning(block, settings.nuts._asdict()), warmup)
