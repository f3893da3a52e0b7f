"""One chain's sampler: carries PyMC's points into the moves and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_shape.moves import hyper, sweep
from pymc_shape.moves.assembly import CurvePlan, Plan, ThetaPlan, build_chain
from pymc_shape.moves.state import Chain
from pymc_shape.moves.stretch import Stretch
from pymc_shape.moves.target import call_hyper
from pymc_shape.moves.tuning import NoDensityError, Tuner
from pymc_shape.steps.density import CurveFacts, Density, Loaded

# Curves move jointly, as their posteriors are correlated, but the cost grows as their number cubed.
CURVES_PER_BLOCK = 6


@dataclass(frozen=True)
class Settings:
    ellipse: str | None  # None if the coefficients belong to another kind of step.
    sweeps: int | None
    theta: Sequence[str] = ()
    centred_only: bool = False

    @property
    def moves(self) -> int:
        moves = sweep.CENTRED | (0 if self.centred_only else sweep.WHITENED | sweep.RESCALE)
        return moves | (sweep.ELLIPSE | sweep.RIDERS if self.ellipse else 0)


class Sampler:
    """Holds all that a chain has learned. It pickles and copies; `Loaded` does not."""

    def __init__(self, density: Density, loaded: Loaded, settings: Settings, point: Any) -> None:
        self.places = density.places
        for name, place in self.places.items():
            if np.shape(point.get(name, "")) != place.shape or name not in point:
                raise ValueError(
                    f"This step was built when {name!r} had shape {place.shape}, and the model has "
                    "changed since. Build the step again, or leave `step` out of pm.sample."
                )
        self.x = np.empty(density.size)
        self._read(point)
        self.changed = [*density.moving, *density.riders, *density.passengers, *settings.theta]
        self.changed += [scale for scale, _ in density.stretches]
        self.stretches = [
            Stretch(self.places[scale].part.start, self.places[vector].part)
            for scale, vector in density.stretches
        ]
        moving = [curve for curve in density.curves if curve.name in density.moving]
        blocks = -(-len(moving) // CURVES_PER_BLOCK)
        self.blocks = [
            moving[len(moving) * i // blocks : len(moving) * (i + 1) // blocks]
            for i in range(blocks)
        ]
        self.tuners = [self._tuner(density, loaded, settings, block) for block in self.blocks]
        self.sweeps, self.reported = 0, False
        self.counts = [0.0] * 4
        self.walks = [0] * (2 * hyper.N_KINDS)

    def _tuner(
        self, density: Density, loaded: Loaded, settings: Settings, block: list[CurveFacts]
    ) -> Tuner:
        def entries(names: Sequence[str]) -> list[int]:
            return [entry for name in names for entry in self.places[name].entries]

        n_outputs = 1 + 3 * len(density.curves)
        reader = build_chain(Plan(), self.x, 1, n_outputs)
        _connect(reader, loaded)
        call_hyper(reader, self.x)

        def plan(curve: CurveFacts) -> CurvePlan:
            _, smoothness, lengthscale = reader.hyper_output[curve.slot : curve.slot + 3]
            fixed = not curve.kernel_parents and 0 < smoothness <= 20 and 0 < lengthscale < np.inf
            offset = self.places[curve.name].part.start
            return CurvePlan(
                curve.support, offset, curve.slot, (smoothness, lengthscale) if fixed else None
            )

        own = [curve.name for curve in block]
        # The first block also takes any θ whose curves belong to other steps.
        served = (
            [c for c in density.curves if c.name not in density.moving]
            if own[0] == density.moving[0]
            else []
        )
        theta = [name for name in settings.theta if any(name in c.parents for c in block + served)]
        held = [c for c in density.curves if c.name not in own and c.parents.intersection(theta)]
        reshaping = frozenset().union(*(curve.kernel_parents for curve in density.curves))
        chain = build_chain(
            Plan(
                moving=[plan(curve) for curve in block],
                held=[plan(curve) for curve in held],
                riders=entries(density.riders),
                passengers=entries(density.passengers),
                theta=[
                    ThetaPlan(entry, name in density.felt, name in reshaping)
                    for name in theta
                    for entry in entries([name])
                ],
                adapted=settings.ellipse != "prior",
            ),
            self.x,
            1 + density.size,
            n_outputs,
        )
        _connect(chain, loaded)
        stale = not density.felt <= {*own, *density.riders, *density.passengers, *theta}
        rows = sum(array.size for array in loaded.caller.data) // 2
        return Tuner(chain, settings.moves, settings.sweeps, stale, rows)

    def connect(self, loaded: Loaded) -> None:
        for tuner in self.tuners:
            _connect(tuner.chain, loaded)

    def _read(self, point: Any) -> None:
        for name, place in self.places.items():
            self.x[place.part] = point[name] if len(place.shape) < 2 else np.ravel(point[name])

    def draw(self, point: Any, tune: bool, rng: np.random.Generator) -> dict[str, Any] | None:
        """The next point, or None if the model has no density at this one."""
        self._read(point)
        self.sweeps = paths = accepted = reflections = abandoned = 0
        walks = np.zeros(2 * hyper.N_KINDS, dtype=np.int64)
        for stretch in self.stretches:
            stretch.move(self.tuners[0].chain, 0.1 * tune, rng)
        for tuner in self.tuners:
            chain = tuner.chain
            try:
                self.sweeps = max(self.sweeps, tuner.draw(tune, rng))
            except NoDensityError:
                return None
            paths += chain.paths
            accepted += chain.accepted_paths
            reflections += chain.reflections
            abandoned += chain.abandoned
            walks += chain.walks
        self.counts, self.walks = [paths, accepted, reflections, abandoned], walks.tolist()
        moved = dict(point)
        for name in self.changed:
            place = self.places[name]
            moved[name] = self.x[place.part].reshape(place.shape).astype(place.dtype)
        return moved

    def walk_rates(self) -> tuple[float, float]:
        """The acceptance rates of the last draw's centred moves on θ, and of the others."""
        tried, accepted = self.walks[: hyper.N_KINDS], self.walks[hyper.N_KINDS :]
        return accepted[0] / max(tried[0], 1), sum(accepted[1:]) / max(sum(tried[1:]), 1)

    def take_pressed_curves(self) -> list[str]:
        """The curves whose data pressed hard against their walls in tuning; afterwards, none."""
        if self.reported:
            return []
        self.reported = True
        return [
            curve.name
            for block, tuner in zip(self.blocks, self.tuners, strict=True)
            for curve, pressed in zip(block, tuner.pressed, strict=True)
            if pressed and (curve.support.has_walls or curve.support.rectified)
        ]


def _connect(chain: Chain, loaded: Loaded) -> None:
    chain.value_function, chain.gradient_function = loaded.value, loaded.gradient
    chain.hyper_function, chain.data = loaded.hyper, loaded.caller.table.ctypes.data
