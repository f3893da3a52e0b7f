"""Runs a small model's chains on threads, without `pm.sample`'s work for each draw."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from pymc_shape.adaptation.windows import one_thread
from pymc_shape.compile import claims
from pymc_shape.compile.density import Density, Loaded, values_of
from pymc_shape.mcmc.counts import COUNTS
from pymc_shape.sampler.precompile import Kernels, precompiling
from pymc_shape.sampler.sampler import Point, Sampler
from pymc_shape.sampler.settings import Settings


def needs_only_our_steps(model: Any) -> bool:
    """Whether it has no groups, and nothing for trajectories or for other steps."""
    curves = claims.curves(model)
    ours = {*curves, *claims.scalars(model), *claims.hyperparameters(model)}
    return all(curve.ndim == 1 for curve in curves) and ours == set(model.free_RVs)


class Chain:
    """`xs` and `counts` are the draws that it keeps."""

    def __init__(self, sampler: Sampler, loaded: Loaded, rng: np.random.Generator) -> None:
        self.sampler, self.loaded, self.rng = sampler, loaded, rng
        (self.block_sampler,), self.x = sampler.blocks, sampler.x.copy()
        self.log_density = replace(loaded.log_density, work=loaded.log_density.work.copy())
        self.xs, self.counts = np.empty((0, self.x.size)), np.empty(0, COUNTS)

    def advance(self, draws: int, tune: bool, report: Callable[[int], bool]) -> None:
        """`report` is told of each batch of draws, and says whether to go on."""
        xs, counts, made = [self.xs], [self.counts], 0
        while draws and report(made):
            with np.errstate(all="ignore"):
                batch, rows = self.block_sampler.draw(
                    self.x, self.log_density, tune, draws, self.rng
                )
            self.loaded.raise_errors()
            self.x, made, draws = batch[-1], len(batch), draws - len(batch)
            if not tune:
                xs.append(batch)
                counts.append(rows)
        report(made)
        self.xs, self.counts = np.concatenate(xs), np.concatenate(counts)

    def thin(self) -> int:
        """Drop every other draw, and double the sweeps in those to come. Returns how many went."""
        dropped, kept = len(self.xs) // 2, slice(1 - len(self.xs) % 2, None, 2)
        self.xs, self.counts = self.xs[kept], self.counts[kept]
        self.block_sampler.warmup.sweeps *= 2
        return dropped


class Chains:
    """With `may_extend` they start with few sweeps, and the caller doubles them if need be."""

    def __init__(
        self,
        model: Any,
        rngs: Sequence[np.random.Generator],
        threads: int,
        may_extend: bool,
        announces: bool,
    ) -> None:
        point, self.threads = model.initial_point(0), threads
        with precompiling(Kernels(), announces):
            self.density = Density(model, claims.curves(model), claims.scalars(model), [], point)
        theta = tuple(model.rvs_to_values[rv].name for rv in claims.hyperparameters(model))
        settings = Settings(
            "adapted", None, tuple(self.density.scalars), theta, may_extend=may_extend
        )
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
        first, warmups = self.each[0], [chain.block_sampler.warmup for chain in self.each]
        self._check(values_of(self.density.places, first.x))
        if first.sampler.settings.may_extend:  # One chain's estimate is noisy.
            sweeps = round(np.median([warmup.sweeps for warmup in warmups]))
            for warmup in warmups:
                warmup.sweeps = sweeps

    def draw(self, draws: int, on_draws: Callable[[int], None]) -> None:
        self._run(draws, False, on_draws)

    def double(self, on_draws: Callable[[int], None]) -> None:
        """Run for as long again, and keep as many draws as before, spread over the whole."""
        self.draw(max(chain.thin() for chain in self.each), on_draws)

    @property
    def work_per_draw(self) -> float:
        return max(
            chain.block_sampler.warmup.sweeps * chain.block_sampler.warmup.work
            for chain in self.each
        )

    @property
    def values(self) -> Point:
        """The draws of each value variable, by chain and draw."""
        return values_of(self.density.places, np.array([chain.xs for chain in self.each]))

    @property
    def counts(self) -> np.ndarray:
        return np.array([chain.counts for chain in self.each]).view(np.recarray)

    @property
    def pressed(self) -> dict[str, bool]:
        found = [chain.sampler.take_pressed_curves() for chain in self.each]
        return {name: walled for curves in found for name, walled in curves.items()}
