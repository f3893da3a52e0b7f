"""Divides the curves into blocks, and sets up a tuned `Chain` for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pymc_shape.arrays import Floats
from pymc_shape.compile.density import CurveFacts, Density, Loaded
from pymc_shape.moves import sweep
from pymc_shape.moves.assembly import CurvePlan, Plan, ThetaPlan, build_chain
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import call_hyper
from pymc_shape.moves.tuning import Tuner
from pymc_shape.prior.matern import MAX_SMOOTHNESS

# Curves move jointly, as their posteriors are correlated, but the cost grows as their number cubed.
CURVES_PER_BLOCK = 6
# With fewer rows than this for each coefficient, the noise may be too uncertain for one stand-in.
FEW_ROWS = 2


@dataclass(frozen=True)
class Settings:
    """What the user's steps ask for."""

    ellipse: str | None  # None if the coefficients belong to another kind of step.
    sweeps: int | None
    theta: Sequence[str] = ()
    centred_only: bool = False

    @property
    def moves(self) -> int:
        moves = sweep.CENTRED | (0 if self.centred_only else sweep.WHITENED | sweep.RESCALE)
        return moves | (sweep.ELLIPSE | sweep.RIDERS | sweep.JUMP if self.ellipse else 0)


def split(density: Density) -> list[list[CurveFacts]]:
    moving = [curve for curve in density.curves if curve.name in density.moving]
    count = math.ceil(len(moving) / CURVES_PER_BLOCK)
    return [moving[len(moving) * i // count : len(moving) * (i + 1) // count] for i in range(count)]


def connect(chain: Chain, loaded: Loaded) -> None:
    chain.value_function, chain.gradient_function = loaded.value, loaded.gradient
    chain.hyper_function, chain.data = loaded.hyper, loaded.caller.table.ctypes.data


def curve_plans(density: Density, loaded: Loaded, x: Floats) -> dict[str, CurvePlan]:
    reader = build_chain(Plan(), x, 1, density.n_hyper_outputs)
    connect(reader, loaded)
    call_hyper(reader, x)
    plans = {}
    for curve in density.curves:
        _, smoothness, lengthscale = reader.hyper_output[curve.slot : curve.slot + 3]
        valid = 0 < smoothness <= MAX_SMOOTHNESS and 0 < lengthscale < math.inf
        kernel = (smoothness, lengthscale) if valid and not curve.kernel_parents else None
        offset = density.places[curve.name].part.start
        plans[curve.name] = CurvePlan(curve.support, offset, curve.slot, kernel)
    return plans


def _follows_noise(density: Density, settings: Settings) -> bool:
    """Whether to scale the stand-in with the noise, which must then stay off the ellipse."""
    scalars = {name for name in density.riders if not density.places[name].shape}
    held = scalars.union(*(curve.parents for curve in density.curves)).difference(density.moving)
    few = density.noise_rows < FEW_ROWS * sum(curve.support.size for curve in density.curves)
    return settings.ellipse == "adapted" and few and frozenset() < density.noise_parents <= held


def build_tuner(
    block: list[CurveFacts], density: Density, loaded: Loaded, settings: Settings, x: Floats
) -> Tuner:
    """Every block moves all riders and passengers, and the part of θ behind its own curves."""

    def entries(names: Sequence[str]) -> list[int]:
        return [entry for name in names for entry in density.places[name].entries]

    own = [curve.name for curve in block]
    served = list(block)
    if own[0] == density.moving[0]:  # Some block must move the θ of other steps' curves.
        served += [curve for curve in density.curves if curve.name not in density.moving]
    theta = [name for name in settings.theta if any(name in curve.parents for curve in served)]
    held = [c.name for c in density.curves if c.name not in own and c.parents.intersection(theta)]
    reshaping = frozenset().union(*(curve.kernel_parents for curve in density.curves))
    plans = curve_plans(density, loaded, x)
    noise = density.noise_parents if _follows_noise(density, settings) else frozenset()
    plan = Plan(
        moving=[plans[name] for name in own],
        held=[plans[name] for name in held],
        riders=entries([name for name in density.riders if name not in noise]),
        passengers=entries(density.passengers),
        theta=[
            ThetaPlan(entry, name in density.felt, name in reshaping)
            for name in theta
            for entry in entries([name])
        ],
        noise=entries([name for name in density.riders if name in noise]) if noise else None,
        adapted=settings.ellipse != "prior",
    )
    chain = build_chain(plan, x, 1 + density.size, density.n_hyper_outputs)
    connect(chain, loaded)
    stale = not density.felt <= {*own, *density.riders, *density.passengers, *theta}
    rows = sum(array.size for array in loaded.caller.data) // 2  # Usually an x and a y.
    return Tuner(chain, settings.moves, settings.sweeps, stale, rows)
