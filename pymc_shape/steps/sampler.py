"""One chain's sampler: carries PyMC's points into the moves and back."""

from typing import Any

import numpy as np

from pymc_shape.moves import hyper
from pymc_shape.moves.stretch import Stretch
from pymc_shape.moves.tuning import NoDensityError
from pymc_shape.steps import blocks
from pymc_shape.steps.blocks import Settings
from pymc_shape.steps.density import Density, Loaded


class Sampler:
    """Holds all that a chain has learned. It pickles and copies; `Loaded` does not."""

    def __init__(self, density: Density, loaded: Loaded, settings: Settings, point: Any) -> None:
        self.places = density.places
        for name, place in self.places.items():
            if name not in point or np.shape(point[name]) != place.shape:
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
        self.blocks = blocks.split(density)
        self.tuners = [
            blocks.build_tuner(b, density, loaded, settings, self.x) for b in self.blocks
        ]
        self.sweeps, self.reported = 0, False
        self.counts = [0] * 4  # The last draw's paths: all, accepted, reflections, abandoned.
        self.walks = [0] * (2 * hyper.N_KINDS)

    def connect(self, loaded: Loaded) -> None:
        for tuner in self.tuners:
            blocks.connect(tuner.chain, loaded)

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
