"""One chain's sampler: takes PyMC's points to the blocks and back."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_shape.arrays import Floats, Records
from pymc_shape.sampler import blocks
from pymc_shape.sampler.adaptation import step_size
from pymc_shape.sampler.block_sampler import NoDensityError
from pymc_shape.sampler.compile.density import Density, Loaded, values_of
from pymc_shape.sampler.compile.guard import Guard
from pymc_shape.sampler.mcmc.block import Plan, log_priors_at, make_block
from pymc_shape.sampler.mcmc.counts import Counts, add_block
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.settings import Settings
from pymc_shape.sampler.trials import trials

Point = dict[str, np.ndarray]
# The values of `Sampler.changed`, the counts, and the bytes of all variables end to end.
Draw = tuple[tuple[np.ndarray, ...], Counts, bytes]
MOST_DRAWS, MOST_NUMBERS = 256, 1 << 17  # In a batch.


def _to_draws(values: Point, changed: list[str], counts: Records) -> Iterator[Draw]:
    """The arrays in `values` run over the draws."""
    rows = [(i, ...) for i in range(len(counts))]  # A scalar stays an array.
    moved = zip(*(map(values[name].__getitem__, rows) for name in changed), strict=True)
    raw = np.hstack([v.reshape(len(rows), -1).view(np.uint8) for v in values.values()])
    positions = raw.view((np.void, raw.shape[1]))[:, 0].tolist()
    return zip(moved, map(Counts._make, counts.tolist()), positions, strict=True)


class Sampler:
    """Holds all that a chain has learned. It pickles and copies; `Loaded` does not.

    While PyMC hands each point back unchanged, draws are made ahead in growing batches.
    """

    def __init__(self, density: Density, loaded: Loaded, settings: Settings, point: Point) -> None:
        self.places, self.settings = density.places, settings
        for name, place in self.places.items():
            if name not in point or np.shape(point[name]) != place.shape:
                raise ValueError(
                    f"This step was built when {name!r} had shape {place.shape}, and the model has "
                    "changed since. Build the step again, or leave `step` out of pm.sample."
                )
        self.x = np.empty(density.size)
        self._read(point)
        self.changed = [*density.moving, *settings.scalars, *settings.carried, *settings.theta]
        plans = blocks.curve_plans(density, loaded, self.x)
        self.kernels = [plan.fixed_kernel for plan in plans.values()]
        self.curves = blocks.split(density)
        self.blocks = [
            blocks.block_sampler(curves, density, plans, settings, self.x, loaded)
            for curves in self.curves
        ]
        self._whole, self._constant = None, density.log_constant
        if settings.carried and plans:  # For the log posterior, with no constant left out.
            whole = Plan([replace(plan, fixed_kernel=None) for plan in plans.values()])
            self._whole = make_block(whole, self.x, density.n_hyper_outputs)
        self._largest_batch = min(MOST_DRAWS, 1 + MOST_NUMBERS // self.x.size)
        self._rounds = 1  # How often in a draw several blocks take turns.
        self.counts = Counts()  # Of the last draw.
        self.step_sizes = np.nan, np.nan  # Of the last block's trajectories: in tuning, and after.
        self.ahead: deque[Draw] = deque()
        self._expected, self._tune, self._batch, self._reported = b"", True, 1, False

    def suits(self, density: Density, loaded: Loaded) -> bool:
        """Whether the tuning can be kept. New data may have changed a fixed ν or ℓ."""
        plans = blocks.curve_plans(density, loaded, self.x)
        return self.kernels == [plan.fixed_kernel for plan in plans.values()]

    def _read(self, point: Point) -> None:
        for name, place in self.places.items():
            self.x[place.part] = point[name] if len(place.shape) < 2 else np.ravel(point[name])

    def check(self, guard: Guard, loaded: Loaded, point: Point) -> None:
        """Raise unless, near `point`, the moves accept on the model's own density."""
        self._read(point)
        with np.errstate(all="ignore"):
            tried = [
                t for block in self.blocks for t in trials(block.block, loaded.log_density, self.x)
            ]
        loaded.raise_errors()
        guard.check(tried, partial(values_of, self.places))

    def _log_posteriors(self, xs: Floats, density: LogDensity) -> Floats:
        total = call_rows(density, density.value_function, xs, 1)[:, 0]
        if self._whole is None:
            total += call_rows(density, density.hyper_function, xs, 1)[:, 0]
        else:
            total += [log_priors_at(x, self._whole, density) for x in xs]
        return total + self._constant

    def double(self) -> None:
        """Do twice the work in each draw. More sweeps could not free blocks from each other."""
        if len(self.blocks) == 1:
            self.blocks[0].warmup.sweeps *= 2
        else:
            self._rounds *= 2

    @property
    def work_per_draw(self) -> float:
        return self._rounds * sum(block.warmup.sweeps * block.warmup.work for block in self.blocks)

    def make_draws(
        self, x: Floats, density: LogDensity, tune: bool, most: int, rng: np.random.Generator
    ) -> tuple[Floats, Records]:
        """Some draws that follow `x`, and their counts."""
        first, *others = self.blocks * self._rounds
        with np.errstate(all="ignore"):
            xs, total = first.draw(x, density, tune, 1 if others else most, rng)
            for block in others:
                xs, counts = block.draw(xs[0], density, tune, 1, rng)
                add_block(total, counts)
            if self.settings.carried:
                step = self.blocks[-1].tuning.nuts
                self.step_sizes = np.exp(step.log_step), step_size.tuned(step)
                total["log_posterior"] = self._log_posteriors(xs, density)
        return xs, total

    def draw(
        self, point: Point, loaded: Loaded, tune: bool, rng: np.random.Generator
    ) -> Point | None:
        """The next point, or None if the model has no density at this one."""
        unchanged = self._expected == b"".join(
            [np.asarray(point[n]).tobytes() for n in self.places]
        )
        if not (unchanged and self.ahead and tune == self._tune):
            self._batch = min(2 * self._batch, self._largest_batch) if unchanged else 1
            self._tune = tune
            self._read(point)
            try:
                xs, counts = self.make_draws(self.x, loaded.log_density, tune, self._batch, rng)
            except NoDensityError:
                return None
            self.ahead = deque(_to_draws(values_of(self.places, xs), self.changed, counts))
        values, self.counts, self._expected = self.ahead.popleft()
        point = point.copy()
        point.update(zip(self.changed, values, strict=False))
        return point

    def take_pressed_curves(self) -> dict[str, bool]:
        """The curves whose data pressed hard on their constraint in tuning; afterwards, none.

        Each is given with whether its knots have walls.
        """
        if self._reported:
            return {}
        self._reported = True
        pairs = zip(self.curves, self.blocks, strict=True)
        pressed = [curves[c] for curves, block in pairs for c in block.warmup.pressed]
        pressed = [c for c in pressed if not c.support.has_kinks]  # Those mislead the measure.
        constrained = (c for c in pressed if c.support.has_walls or c.support.rectified.any())
        return {curve.name: curve.support.has_walled_knots for curve in constrained}
