"""Runs one `Chain`, and adapts it during tuning."""

import math
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_shape.arrays import Floats
from pymc_shape.moves import pace, pressure, sweep
from pymc_shape.moves.assembly import set_stand_in
from pymc_shape.moves.refitting import Fitted, centre_riders, refit
from pymc_shape.moves.state import EVALUATIONS, N_COUNTS, REFLECTIONS, SWEEPS, Chain
from pymc_shape.moves.target import log_amplitudes

# PyMC 5 does not say how long tuning lasts, so windows end a little before the usual lengths.
WINDOW_ENDS = (4, 10, 22, 45, 90, 180, 400, *(800 * 2**k for k in range(40)))
KEPT_DRAWS = 32
_CHUNK = 16  # Sweeps of one draw between chances for Python to notice Ctrl-C.
_THETA_MOVES = sweep.CENTRED | sweep.WHITENED | sweep.RESCALE
_thread_pools = cache(ThreadpoolController)


class NoDensityError(Exception):
    """The model's log density is not finite at the chain's position."""


class Tuner:
    """`stale` says that L depends on variables that something else moves between draws."""

    def __init__(
        self, chain: Chain, moves: int, sweeps: int | None, stale: bool, rows: int
    ) -> None:
        self.chain, self.moves, self.stale, self.rows = chain, moves, stale, rows
        self.fixed_sweeps, self.sweeps = sweeps, sweeps or 8
        self.tuning_sweeps = self.sweeps
        self.watched = np.concatenate([chain.where[: chain.size], chain.theta])
        self.adapts = bool(chain.reflects and chain.size)
        self.fitted: Fitted | None = None
        self.pressed = [False] * chain.n_moving  # By curve, as of the last window.
        self.work = math.inf  # Of a sweep.
        self.window = self.count = 0
        self.effort = np.zeros(N_COUNTS)  # This window's counts.
        self.history: list[Floats] = []  # Its settled draws, as the watched entries.
        self.kept: list[Floats] = []  # A few of those, whole.
        riders = slice(chain.first_rider, chain.size)
        chain.centre[riders] = chain.x[chain.where[riders]]

    def _run(self, moves: int, sweeps: int, draws: int, rng: np.random.Generator) -> Floats:
        chain = self.chain
        chain.counts[:] = 0
        chunk = _CHUNK if draws == 1 else sweeps
        for done in range(0, max(sweeps, 1), chunk):
            if not sweep.run(chain, moves, min(chunk, sweeps - done), draws, rng):
                raise NoDensityError
        records = chain.records[:draws].copy()
        if draws > 1:
            records[1:, -N_COUNTS:] -= chain.records[: draws - 1, -N_COUNTS:]
        return records

    def draw(self, tune: bool, several: bool, rng: np.random.Generator) -> Floats:
        """Move `chain.x` on by one draw, or by `several` if they are quick.

        Returns a row for each draw: x, then its counts.
        """
        chain, sweeps = self.chain, self.tuning_sweeps if tune else self.sweeps
        draws = min(1 + int(pace.BATCH / self.work / sweeps), len(chain.records)) if several else 1
        if self.stale and self.fitted is not None:
            self.fitted.follow_others()
        if not tune:
            chain.gain = 0.0
            return self._run(self.moves, sweeps, draws, rng)

        if self.count == 0:
            self._leave_start(rng)
        start, end = (0, *WINDOW_ENDS)[self.window : self.window + 2]
        chain.gain = max(0.02, (3 + self.count - 0.8 * start) ** -0.7)
        moves = self.moves
        if self.window == 0 and self.adapts:
            moves &= ~_THETA_MOVES  # The start is far smoother than any draw, and would mislead θ.
        records = self._run(moves, sweeps, min(draws, 1 + self.count // 8, end - self.count), rng)
        self.count += len(records)
        self.effort += records[:, -N_COUNTS:].sum(axis=0)
        settled = (end - start) * 2 // 3 if self.window > 3 else (end - start) // 2
        to_go = end - self.count + np.arange(len(records))[::-1]
        late = to_go < settled
        self.history.append(records[late][:, self.watched])
        self.kept.append(records[late & (to_go % max(1, settled // KEPT_DRAWS) == 0), :-N_COUNTS])
        if self.count == end:
            # One thread, so that the draws do not depend on how many cores there are.
            with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
                self._end_window(rng)
        return records

    def _leave_start(self, rng: np.random.Generator) -> None:
        """Set the chains apart, which PyMC does only for NUTS, and find the riders' scales."""
        chain = self.chain
        self._run(0, 0, 1, rng)
        start = chain.x.copy()
        if self.moves & sweep.ELLIPSE:
            chain.x[chain.theta] += rng.uniform(-0.5, 0.5, chain.theta.size)
            chain.x[chain.where[: chain.diagonal]] *= rng.uniform(0.5, 1.0)
            if not sweep.run(chain, 0, 0, 0, rng):
                chain.x[:] = start
        chain.gain = 1.0
        self._run(sweep.RIDERS, 20, 1, rng)
        self._run(sweep.RIDERS | sweep.PASSENGERS, 5, 1, rng)
        centre_riders(chain, chain.x[None, self.watched])
        set_stand_in(chain, chain.whole_design, chain.target)

    def _end_window(self, rng: np.random.Generator) -> None:
        chain, history = self.chain, np.vstack(self.history)
        evaluations, reflections = self.effort[[EVALUATIONS, REFLECTIONS]] / self.effort[SWEEPS]
        self.work = pace.work_per_sweep(chain, self.rows, evaluations, reflections)
        if self.fixed_sweeps is None:
            self._choose_sweeps(history)
        self._find_scales()
        if self.adapts:
            self.fitted = refit(chain, history, np.vstack(self.kept), self.stale, self.window, rng)
        if self.fitted is not None:
            self._choose_shares()
            self.pressed = [
                self.window > 3 and pressure.is_hard(curve, found, reflections)
                for curve, found in zip(chain.curves, self.fitted.pressures, strict=False)
            ]
        self.window += 1
        self.history, self.kept = [], []
        self.effort[:] = 0

    def _choose_sweeps(self, history: Floats) -> None:
        if len(history) >= 25:
            decay = pace.decay_per_draw(self.chain, history) / self.tuning_sweeps
            self.sweeps = pace.choose_sweeps(decay, self.work, self.chain, self.stale)
            self.tuning_sweeps = max(1, self.sweeps // 3)
        else:
            self.tuning_sweeps = max(pace.FEWEST, min(8, int(pace.COSTLY / self.work)))
            self.sweeps = self.tuning_sweeps

    def _choose_shares(self) -> None:
        """Slices get a chain out of tails that are heavier than the stand-in's."""
        chain = self.chain
        blind = not chain.gradient_function and chain.turn_rate < 0.3
        share = min(max(1.5 * (0.95 - chain.turn_rate), 0.05), 0.35)
        slices = 0.08 if chain.turn_rate < sweep.KICKS_BELOW else share
        chain.slice_share = 1.0 if blind else max(slices, 0.6 ** (self.window + 1))
        chain.rider_share = max(share, 0.6**self.window)

    def _find_scales(self) -> None:
        """Find the entries of θ that can make up for a change of kernel by scaling a curve."""
        chain = self.chain
        for k in np.flatnonzero(chain.reshapes == 0) if chain.reshapes.any() else ():
            pair = np.array([chain.x, chain.x])
            pair[1, chain.theta[k]] += 1e-3
            slopes = np.diff(log_amplitudes(chain, pair), axis=0)[0] / 1e-3
            for curve, slope in zip(chain.curves, slopes, strict=True):
                if 0.1 < abs(slope) < 10:
                    curve.scale, chain.slopes[k] = int(k), slope
