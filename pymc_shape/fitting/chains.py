"""Runs a model's chains on threads, without `pm.sample`'s work for each draw."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from pymc_shape.sampler.adaptation.windows import one_thread
from pymc_shape.sampler.block_sampler import BlockSampler
from pymc_shape.sampler.compile import claims
from pymc_shape.sampler.compile.density import Density, Loaded, values_of
from pymc_shape.sampler.mcmc.counts import COUNTS
from pymc_shape.sampler.precompile import precompiling
from pymc_shape.sampler.sampler import Point, Sampler
from pymc_shape.sampler.settings import NutsOptions, Settings
from pymc_shape.steps.statistics import durbin_statistics, ellipse_statistics, trajectory_statistics

_ARVIZ_NAMES = {
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "tree_size": "n_steps",
}


class Division(NamedTuple):
    """What the sampler moves beside the curves and their hyperparameters."""

    scalars: list[Any]  # If they are all that there is.
    carried: list[Any]  # Otherwise, for trajectories.


def divide(model: Any) -> Division | None:
    """None if some variable needs one of PyMC's steps."""
    scalars, ours = claims.scalars(model), {*claims.curves(model), *claims.hyperparameters(model)}
    if not claims.vectors(model) and ours.union(scalars) == set(model.free_RVs):
        return Division(scalars, [])
    carried = claims.carried_variables(model)
    return Division([], carried) if ours.union(carried) == set(model.free_RVs) else None


def _period(block: BlockSampler) -> int:
    """The sweeps from one trajectory to the next, or 1 if there are none."""
    return block.tuning.nuts_every if block.moves.nuts else 1


class Chain:
    """`xs` and `counts` are the draws that it keeps."""

    def __init__(self, sampler: Sampler, loaded: Loaded, rng: np.random.Generator) -> None:
        self.sampler, self.loaded, self.rng = sampler, loaded, rng
        self.x = sampler.x.copy()
        self.log_density = replace(loaded.log_density, work=loaded.log_density.work.copy())
        self.xs, self.counts = np.empty((0, self.x.size)), np.empty(0, COUNTS)

    def advance(self, draws: int, tune: bool, report: Callable[[int], bool]) -> None:
        """`report` is told of each batch of draws, and says whether to go on."""
        xs, counts, made = [self.xs], [self.counts], 0
        while draws and report(made):
            batch, rows = self.sampler.make_draws(self.x, self.log_density, tune, draws, self.rng)
            self.loaded.raise_errors()
            self.x, made, draws = batch[-1], len(batch), draws - len(batch)
            if not tune:
                xs.append(batch)
                counts.append(rows)
        report(made)
        self.xs, self.counts = np.concatenate(xs), np.concatenate(counts)

    def thin(self) -> int:
        """Drop every other draw, and double the work in those to come. Returns how many went."""
        dropped, kept = len(self.xs) // 2, slice(1 - len(self.xs) % 2, None, 2)
        self.xs, self.counts = self.xs[kept], self.counts[kept]
        self.sampler.double()
        return dropped


class Chains:
    """With `may_extend` they start with few sweeps, and the caller doubles them if need be."""

    def __init__(
        self,
        model: Any,
        beside: Division,
        rngs: Sequence[np.random.Generator],
        threads: int,
        nuts: NutsOptions,
        may_extend: bool,
        announces: bool,
    ) -> None:
        point, self.threads = model.initial_point(0), threads
        with precompiling(bool(beside.carried or claims.vectors(model)), announces):
            self.density = Density(model, claims.curves(model), *beside, point)
        theta = tuple(model.rvs_to_values[rv].name for rv in claims.hyperparameters(model))
        scalars, carried = tuple(self.density.scalars), tuple(self.density.carried)
        settings = Settings("adapted", None, scalars, theta, False, carried, nuts, may_extend)
        self.loaded = self.density.load()
        self.each = [
            Chain(Sampler(self.density, self.loaded, settings, point), self.loaded, rng)
            for rng in rngs
        ]
        self._check(point)

    def _check(self, point: Point) -> None:
        self.each[0].sampler.check(self.density.guard, self.loaded, point)

    def _run(self, draws: int, tune: bool, on_draws: Callable[[int], None]) -> None:
        stop = Event()

        def report(made: int) -> bool:
            on_draws(made)
            return not stop.is_set()

        with one_thread(), ThreadPoolExecutor(self.threads) as pool:
            try:
                runs = [pool.submit(chain.advance, draws, tune, report) for chain in self.each]
                for run in as_completed(runs):
                    run.result()
            finally:
                stop.set()  # After an error or Ctrl-C, the other threads end with their batch.

    def tune(self, draws: int, on_draws: Callable[[int], None]) -> None:
        self._run(draws, True, on_draws)
        self._check(values_of(self.density.places, self.each[0].x))
        if self.each[0].sampler.settings.may_extend:  # One chain's estimate is noisy.
            for blocks in zip(*(chain.sampler.blocks for chain in self.each), strict=True):
                count = round(np.median([b.warmup.sweeps / _period(b) for b in blocks]))
                for block in blocks:
                    block.warmup.sweeps = count * _period(block)

    def draw(self, draws: int, on_draws: Callable[[int], None]) -> None:
        self._run(draws, False, on_draws)

    def double(self, on_draws: Callable[[int], None]) -> None:
        """Run for as long again, and keep as many draws as before, spread over the whole."""
        self.draw(max(chain.thin() for chain in self.each), on_draws)

    @property
    def work_per_draw(self) -> float:
        return max(chain.sampler.work_per_draw for chain in self.each)

    @property
    def values(self) -> Point:
        """The draws of each value variable, by chain and draw."""
        return values_of(self.density.places, np.array([chain.xs for chain in self.each]))

    @property
    def statistics(self) -> Point:
        """Likewise, those that the steps would report."""
        counts = np.array([chain.counts for chain in self.each]).view(np.recarray)
        settings, found = self.each[0].sampler.settings, ellipse_statistics(counts)
        if settings.theta:
            found |= durbin_statistics(counts)
        if settings.carried:
            step_sizes = [[chain.sampler.step_sizes[1]] for chain in self.each]
            found |= trajectory_statistics(counts, np.broadcast_to(step_sizes, counts.shape))
        return {_ARVIZ_NAMES.get(name, name): values for name, values in found.items()}

    @property
    def pressed(self) -> dict[str, bool]:
        found = [chain.sampler.take_pressed_curves() for chain in self.each]
        return {name: walled for curves in found for name, walled in curves.items()}
