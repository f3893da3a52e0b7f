"""Runs one `Chain` draw by draw, and adapts it during tuning."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_shape.moves import pace, pressure, sweep
from pymc_shape.moves.assembly import set_stand_in
from pymc_shape.moves.curvature import Surveyor
from pymc_shape.moves.stand_in import StandIn, Window, fit_stand_in
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import call_hyper
from pymc_shape.numerics.jit import Floats

# PyMC 5 does not say how long tuning lasts, so windows end a little before the usual lengths.
WINDOW_ENDS = (4, 10, 22, 45, 90, 180, 400, *(800 * 2**k for k in range(40)))
KEPT_DRAWS = 32
_CHUNK = 16  # Sweeps between chances for Python to notice Ctrl-C.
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
        self.riders = slice(chain.first_rider, chain.size)
        self.adapts = bool(chain.reflects and chain.size)
        self.fit: StandIn | None = None
        self.reference = self.theta = np.empty(0)  # What `fit` was anchored to.
        self.pressed = [False] * chain.n_moving  # By curve, as of the last window.
        self.window = self.count = 0
        self.effort = np.zeros(3)  # This window's sweeps, evaluations and reflections.
        self.history: list[Floats] = []
        self.kept: list[Floats] = []
        chain.centre[self.riders] = chain.x[chain.where[self.riders]]

    def _run(self, moves: int, sweeps: int, rng: np.random.Generator) -> None:
        for done in range(0, max(sweeps, 1), _CHUNK):
            if not sweep.run(self.chain, moves, min(_CHUNK, sweeps - done), rng):
                raise NoDensityError

    def draw(self, tune: bool, rng: np.random.Generator) -> int:
        """Move `chain.x` on by one draw; return the number of sweeps."""
        chain = self.chain
        chain.paths = chain.accepted_paths = chain.abandoned = 0
        chain.reflections = chain.evaluations = chain.walks[:] = 0
        if self.stale and self.fit is not None:
            self._follow_others(self.fit)
        if not tune:
            chain.gain = 0.0
            self._run(self.moves, self.sweeps, rng)
            return self.sweeps

        if self.count == 0:
            self._leave_start(rng)
        end = WINDOW_ENDS[self.window]
        start = WINDOW_ENDS[self.window - 1] if self.window else 0
        chain.gain = max(0.02, (3 + self.count - 0.8 * start) ** -0.7)
        sweeps, moves = self.tuning_sweeps, self.moves
        if self.window == 0 and self.adapts:
            moves &= ~_THETA_MOVES  # The start is far smoother than any draw, and would mislead θ.
        self._run(moves, sweeps, rng)
        self.count += 1
        self.effort += sweeps, chain.evaluations, chain.reflections
        settled = (end - start) * (1 + (self.window > 3)) // (2 + (self.window > 3))
        if end - self.count < settled:
            self.history.append(chain.x[self.watched])
            if (end - self.count) % max(1, settled // KEPT_DRAWS) == 0:
                self.kept.append(chain.x.copy())
        if self.count == end:
            # One thread, so that the draws do not depend on how many cores there are.
            with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
                self._end_window(rng)
        return sweeps

    def _leave_start(self, rng: np.random.Generator) -> None:
        """Set the chains apart, which PyMC does only for NUTS, and find the riders' scales."""
        chain = self.chain
        self._run(0, 0, rng)
        start = chain.x.copy()
        if self.moves & sweep.ELLIPSE:
            chain.x[chain.theta] += rng.uniform(-0.5, 0.5, chain.theta.size)
            chain.x[chain.where[: chain.diagonal]] *= rng.uniform(0.5, 1.0)
            if not sweep.run(chain, 0, 0, rng):
                chain.x[:] = start
        chain.gain = 1.0
        self._run(sweep.RIDERS, 20, rng)
        self._run(sweep.RIDERS | sweep.PASSENGERS, 5, rng)
        self._centre_riders(chain.x[None, self.watched])
        set_stand_in(chain, chain.whole_design, chain.target)

    def _centre_riders(self, history: Floats) -> None:
        chain, riders = self.chain, self.riders
        chain.centre[riders] = history[:, riders].mean(axis=0)
        # A slice's width settles at a few conditional sds, even in a short window.
        width = np.maximum(5 * history[:, riders].std(axis=0), chain.widths[riders])
        chain.variance[riders] = width**2

    def _end_window(self, rng: np.random.Generator) -> None:
        chain, history, kept = self.chain, np.array(self.history), np.array(self.kept)
        work = pace.work_per_sweep(chain, self.rows, *self.effort[1:] / self.effort[0])
        if self.fixed_sweeps is None and len(history) >= 25:
            decay = pace.decay_per_draw(chain, history) / self.tuning_sweeps
            self.sweeps = pace.choose_sweeps(decay, work, chain, self.stale)
            self.tuning_sweeps = max(1, self.sweeps // 3)
        elif self.fixed_sweeps is None:
            self.tuning_sweeps = max(pace.FEWEST, min(8, int(pace.COSTLY / work)))
            self.sweeps = self.tuning_sweeps
        self._find_scales()
        if self.adapts:
            self._refit(history, kept, rng)
        if self.fit is not None:
            blind = not chain.gradient_function and chain.turn_rate < 0.3
            # Slices get a chain out of tails that are heavier than the stand-in's.
            share = float(np.clip(1.5 * (0.95 - chain.turn_rate), 0.05, 0.35))
            slices = 0.08 if chain.turn_rate < sweep.KICKS_BELOW else share
            chain.slice_share = 1.0 if blind else max(slices, 0.6 ** (self.window + 1))
            chain.rider_share = max(share, 0.6**self.window)
        self.window += 1
        self.history, self.kept = [], []
        self.effort[:] = 0

    def _log_amplitudes(self, x: Floats) -> Floats:
        call_hyper(self.chain, x)
        return np.log(self.chain.hyper_output[[curve.slot for curve in self.chain.curves]])

    def _find_scales(self) -> None:
        """Find the entries of θ that can make up for a change of kernel by scaling a curve."""
        chain = self.chain
        here = self._log_amplitudes(chain.x)
        for k in np.flatnonzero(chain.reshapes == 0) if chain.reshapes.any() else ():
            x = chain.x.copy()
            x[chain.theta[k]] += 1e-3
            for curve, slope in zip(
                chain.curves, (self._log_amplitudes(x) - here) / 1e-3, strict=True
            ):
                if 0.1 < abs(slope) < 10:
                    curve.scale, chain.slopes[k] = int(k), slope

    def _refit(self, history: Floats, kept: Floats, rng: np.random.Generator) -> None:
        chain, position = self.chain, self.chain.x.copy()
        before = chain.centre[: chain.size].copy()
        self._centre_riders(history)
        # Which directions matter is judged under the widest prior that the window saw.
        chain.x[:] = max(kept, key=lambda x: self._log_amplitudes(x)[: chain.n_moving].sum())
        sweep.run(chain, 0, 0, rng)
        try:
            self.fit = self._fit(kept, rng)
        except np.linalg.LinAlgError:  # Far from the posterior, L's curvature can overflow.
            self.fit = None
        if self.fit is None:  # Keep the old one, about the new centres, until the next window.
            shift = chain.whole_design @ (chain.centre[: chain.size] - before)
            set_stand_in(chain, chain.whole_design, chain.target - shift)
        else:
            set_stand_in(chain, self.fit.design, self.fit.target)
        chain.x[:] = position

    def _fit(self, kept: Floats, rng: np.random.Generator) -> StandIn | None:
        chain = self.chain
        self.surveyor = Surveyor(chain)
        window = Window.measure(self.surveyor, kept, self.stale)
        if window is None:
            return None
        self.reference, self.theta = window.reference, kept[:, chain.theta].mean(axis=0)
        # The curvature hardly varies if the last stand-in did well.
        count = min(len(kept), 2 if chain.turn_rate > 0.85 else max(2, self.window))
        draws = kept[np.linspace(len(kept) - 1, 0, count).astype(int)]
        survey = self.surveyor.survey(draws, rng)
        reflections = self.effort[2] / self.effort[0]
        self.pressed = [
            self.window > 3
            and pressure.is_hard(curve, pressure.pressure(curve, *survey, window), reflections)
            for curve in chain.curves[: chain.n_moving]
        ]
        return fit_stand_in(self.surveyor, window, draws, survey, rng)

    def _follow_others(self, fit: StandIn) -> None:
        """Shift z for where the other variables are now. That is exact: the moves hold them."""
        chain = self.chain
        x = chain.x.copy()
        x[chain.theta] = self.theta
        found = self.surveyor.gradients(x, (fit.mean + chain.centre[: chain.size])[None])
        shift = fit.pull @ (found[0, 1:] - self.reference)
        chain.target[:] = fit.target + shift if np.isfinite(shift).all() else fit.target
