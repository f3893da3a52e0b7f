"""Runs one block's sweeps, and passes its draws to adaptation during tuning."""

from contextlib import suppress

import numpy as np

from pymc_shape.arrays import Floats, Records
from pymc_shape.sampler import sweep
from pymc_shape.sampler.adaptation.refitting import follow_others
from pymc_shape.sampler.adaptation.tuning import Tuning
from pymc_shape.sampler.adaptation.warmup import Warmup, find_scales, jitter, jitter_u
from pymc_shape.sampler.adaptation.windows import one_thread
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.counts import COUNTS
from pymc_shape.sampler.mcmc.log_density import LogDensity
from pymc_shape.sampler.mcmc.target import has_u, u_entries
from pymc_shape.sampler.sweep import Moves

_CHUNK = 16  # Sweeps of a single draw between chances for Python to notice Ctrl-C.
_BATCH = 3e6  # And the most work in one call for several draws.


class NoDensityError(Exception):
    """The model's log density is not finite at the chain's position."""


class BlockSampler:
    def __init__(
        self, block: Block, moves: Moves, tuning: Tuning, warmup: Warmup, with_nuts: bool
    ) -> None:
        """`with_nuts` chooses between the two compiled forms of the sweep."""
        self.block, self.moves, self.tuning, self.warmup = block, moves, tuning, warmup
        self.tree = block.tree if with_nuts else None

    def _run(
        self,
        x: Floats,
        density: LogDensity,
        moves: Moves,
        gain: float,
        sweeps: int,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Records]:
        arguments = self.block, self.tree, density, self.tuning, moves, gain
        xs, counts = np.empty((draws, x.size)), np.zeros(draws, COUNTS)
        chunk = _CHUNK if draws == 1 else sweeps
        for done in range(0, sweeps, chunk):
            if not sweep.run(x, *arguments, min(chunk, sweeps - done), xs, counts, rng):
                raise NoDensityError
            x = xs[-1]
        return xs, counts

    def _leave_start(self, x: Floats, density: LogDensity, rng: np.random.Generator) -> Floats:
        def run(start: Floats, moves: Moves, sweeps: int) -> Floats:
            return self._run(start, density, moves, 1.0, sweeps, 1, rng)[0][0]

        def slice_scalars(sweeps: int) -> Floats:
            x[:] = run(x, Moves(scalars=True, orbits=self.moves.orbits), sweeps)
            return x

        x = run(x, Moves(), 1)
        if self.moves.path or self.moves.algorithm_1:
            with suppress(NoDensityError):
                x = run(jitter(self.block, x, rng), Moves(), 1)
        if has_u(self.block.layout):
            x = jitter_u(u_entries(self.block.layout), self.block.layout.n_short, density, x, rng)
        find_scales(self.block, self.tuning, slice_scalars)
        return x

    def draw(
        self, x: Floats, density: LogDensity, tune: bool, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Records]:
        """Up to `draws` draws that follow `x`, and their counts."""
        warmup, windows, moves = self.warmup, self.warmup.windows, self.moves
        if warmup.others_move and warmup.fitted is not None and not has_u(self.block.layout):
            follow_others(self.block, warmup.fitted, density, x)
        sweeps = warmup.tuning_sweeps if tune else warmup.sweeps
        draws = min(draws, 1 + int(_BATCH / warmup.work / sweeps))
        if not tune:
            return self._run(x, density, moves, 0.0, sweeps, draws, rng)

        if windows.draws == 0:
            x = self._leave_start(x, density, rng)
        if windows.number == 0 and moves.path:
            # The start is far smoother than any draw, and would mislead θ. Trajectories wait for
            # the first approximation.
            moves = moves._replace(nuts=False, centred=False, scaling=False, noncentred=False)
        draws = min(draws, windows.most_draws)
        xs, counts = self._run(x, density, moves, windows.gain, sweeps, draws, rng)
        if window := windows.add(xs, counts):
            with one_thread():
                warmup.end_window(window, self.block, self.tuning, density, rng)
        return xs, counts
