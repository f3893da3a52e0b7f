"""One chain's sampler: carries PyMC's points into the moves and back."""

from collections import deque
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.compile.density import Density, Loaded
from pymc_shape.moves.state import (
    ABANDONED,
    ACCEPTED_PATHS,
    ACCEPTED_WALKS,
    N_COUNTS,
    PATHS,
    REFLECTIONS,
    SWEEPS,
    WALKS,
)
from pymc_shape.moves.stretch import Stretch
from pymc_shape.moves.tuning import NoDensityError
from pymc_shape.steps import blocks
from pymc_shape.steps.blocks import Settings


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
        self.kernels = self._fixed_kernels(density, loaded)
        self.blocks = blocks.split(density)
        self.tuners = [
            blocks.build_tuner(b, density, loaded, settings, self.x) for b in self.blocks
        ]
        self.reported = False
        self.counts = [0.0] * N_COUNTS  # Of the last draw.
        # Draws made ahead of time, which hold while PyMC hands back the last one unchanged.
        self.ahead: deque[Floats] = deque()
        self.expected = False, b""

    def _fixed_kernels(self, density: Density, loaded: Loaded) -> list[Any]:
        return [plan.fixed_kernel for plan in blocks.curve_plans(density, loaded, self.x).values()]

    def suits(self, density: Density, loaded: Loaded) -> bool:
        """Whether the tuning can be kept. New data may have changed a fixed ν or ℓ."""
        return self.kernels == self._fixed_kernels(density, loaded)

    def connect(self, loaded: Loaded, new_data: bool) -> None:
        if new_data:
            self.ahead.clear()
        for tuner in self.tuners:
            blocks.connect(tuner.chain, loaded)

    def _read(self, point: Any) -> None:
        for name, place in self.places.items():
            self.x[place.part] = point[name] if len(place.shape) < 2 else np.ravel(point[name])

    def _make_draws(self, tune: bool, alone: bool, rng: np.random.Generator) -> Floats:
        for stretch in self.stretches:
            stretch.move(self.tuners[0].chain, 0.1 * tune, rng)
        if len(self.tuners) == 1:
            return self.tuners[0].draw(tune, alone and not self.stretches, rng)
        counts = np.vstack([tuner.draw(tune, False, rng) for tuner in self.tuners])[:, -N_COUNTS:]
        total = counts.sum(axis=0)
        total[SWEEPS] = counts[:, SWEEPS].max()
        return np.concatenate([self.x, total])[None]

    def draw(
        self, point: Any, tune: bool, alone: bool, rng: np.random.Generator
    ) -> dict[str, Any] | None:
        """The next point, or None if the model has no density at this one.

        If no other step runs, we are `alone`, and it pays to make several draws at a time.
        """
        self._read(point)
        if not self.ahead or self.expected != (tune, self.x.tobytes()):
            try:
                self.ahead = deque(self._make_draws(tune, alone, rng))
            except NoDensityError:
                return None
        record, moved = self.ahead.popleft(), dict(point)
        self.counts = record[-N_COUNTS:].tolist()
        self.expected = tune, record[:-N_COUNTS].tobytes()
        for name in self.changed:
            place = self.places[name]
            moved[name] = record[place.part].reshape(place.shape).astype(place.dtype)
        return moved

    def path_statistics(self) -> tuple[int, float, float, int]:
        """For the last draw: sweeps, the acceptance rate, reflections a path, paths abandoned."""
        counts = self.counts
        paths = counts[PATHS] or 1
        rates = counts[ACCEPTED_PATHS] / paths, counts[REFLECTIONS] / paths
        return int(counts[SWEEPS]), *rates, int(counts[ABANDONED])

    def walk_rates(self) -> list[float]:
        """The acceptance rates of the last draw's centred moves on θ, and of the others."""
        return [self.counts[ACCEPTED_WALKS + i] / (self.counts[WALKS + i] or 1) for i in (0, 1)]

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
