"""The schedule of tuning: windows that double in length, each of which ends in a refit."""

from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_shape.adaptation import thinning
from pymc_shape.adaptation.conflict import is_hard
from pymc_shape.adaptation.masses import probe_sds
from pymc_shape.adaptation.refitting import Fitted, choose_effort, refit, set_pseudo_priors
from pymc_shape.adaptation.shearing import fit_masses
from pymc_shape.adaptation.tuning import (
    Tuning,
    choose_shares,
    choose_shares_beside_nuts,
    find_amplitude_slopes,
)
from pymc_shape.arrays import Floats, Records
from pymc_shape.mcmc.block import Block
from pymc_shape.mcmc.log_density import LogDensity, call_rows
from pymc_shape.mcmc.target import has_u, u_entries

# PyMC 5 does not say how long tuning lasts, so windows end a little before the usual lengths.
WINDOW_ENDS = (4, 10, 22, 45, 90, 180, 400, *(800 * 2**k for k in range(40)))
KEPT_DRAWS, FOR_MASSES = 32, 128
_thread_pools = cache(ThreadpoolController)


def jitter(block: Block, x: Floats, rng: np.random.Generator) -> Floats:
    """A start near `x` that sets the chains apart, which PyMC does only for NUTS."""
    layout, x = block.layout, x.copy()
    x[layout.theta["entry"]] += rng.uniform(-0.5, 0.5, layout.theta.size)
    x[layout.entries[: block.state.covariance.starts[-1]]] *= rng.uniform(0.5, 1.0)
    return x


def jitter_u(block: Block, density: LogDensity, x: Floats, rng: np.random.Generator) -> Floats:
    """The same for u, by less than a conditional sd, so that it stays in the mode of `initvals`.

    While a hierarchy's members are all equal, its scale would fall without end.
    """
    layout = block.layout
    entries, xs = u_entries(layout), np.tile(x, (3, 1))
    sds = probe_sds(entries, density, x, np.ones(entries.size), rng)
    sds[: layout.n_short] = np.minimum(sds[: layout.n_short], 1.0)
    shift = sds * rng.uniform(-1, 1, entries.size)
    for _ in range(20):  # Where the density is nearly flat, its curvature is a poor guide.
        xs[1:, entries] = x[entries] + shift, x[entries] - shift
        here, ahead, behind = call_rows(density, density.value_function, xs, 1)[:, 0]
        if abs(ahead + behind - 2 * here) < 10 + 2 * entries.size:
            return xs[1]
        shift /= 4
    return x


def find_scales(block: Block, tuning: Tuning, slice_scalars: Callable[[int], Floats]) -> None:
    """The first pseudo-priors. `slice_scalars` makes sweeps of slice updates, and returns x."""
    set_pseudo_priors(block, tuning, slice_scalars(25)[None, block.layout.entries])


class Warmup:
    """Follows one block's draws.

    `approximates` is whether to fit pseudo-observations, and `nuts` whether trajectories run.
    `others_move` says that L depends on variables that something else moves between draws.
    """

    def __init__(
        self, sweeps: int | None, approximates: bool, nuts: bool, others_move: bool, data_size: int
    ) -> None:
        self.data_size, self.work = data_size, np.inf  # The second is that of a sweep.
        self.approximates, self.nuts, self.others_move = approximates, nuts, others_move
        self.chooses_sweeps = sweeps is None
        self.sweeps = self.tuning_sweeps = sweeps or 8  # In a draw.
        self.fitted: Fitted | None = None
        self.pressed: list[int] = []  # The curves whose data press hard, as of the last window.
        self.window = self.count = 0
        self._reflections = self._steps = 0  # In this window.
        self._history: list[Floats] = []  # Its settled draws of q and θ.
        self._kept: list[Floats] = []  # A few of those, as all of x.

    @property
    def _limits(self) -> tuple[int, ...]:
        return (0, *WINDOW_ENDS)[self.window : self.window + 2]

    @property
    def gain(self) -> float:
        """It rises again with each new approximation."""
        return max(0.02, (3 + self.count - 0.8 * self._limits[0]) ** -0.7)

    @property
    def most_draws(self) -> int:
        """How many may be made at this gain."""
        return min(1 + self.count // 8, self._limits[1] - self.count)

    def update(
        self,
        block: Block,
        tuning: Tuning,
        density: LogDensity,
        xs: Floats,
        counts: Records,
        rng: np.random.Generator,
    ) -> None:
        """Take in some draws. At the end of a window, change `tuning` and the approximation."""
        start, end = self._limits
        self.count += len(xs)
        self._reflections += counts["reflections"].sum()
        self._steps += counts["steps"].sum()
        settled = (end - start) * 2 // 3 if self.window > 3 else (end - start) // 2
        to_go = end - self.count + np.arange(len(xs))[::-1]
        late = to_go < settled
        watched = thinning.watched_entries(block)
        self._history.append(xs[late][:, watched])
        self._kept.append(
            xs[late & (to_go % max(1, settled // (FOR_MASSES if self.nuts else KEPT_DRAWS)) == 0)]
        )
        if self.count == end:
            # One thread, so that the draws do not depend on how many cores there are.
            with _thread_pools().limit(limits=1):
                self._end_window(block, tuning, density, rng)
            self.window += 1
            self._reflections, self._steps, self._history, self._kept = 0, 0, [], []

    def _choose_sweeps(self, block: Block, tuning: Tuning, history: Floats) -> None:
        series = np.hstack(thinning.watched_series(block, history))
        decay = thinning.decay_per_draw(series) / self.tuning_sweeps
        self.sweeps = thinning.choose_sweeps(decay, self.work, tuning.acceptance, self.others_move)
        self.tuning_sweeps = self.sweeps // 3

    def _choose_trajectories(self, block: Block, tuning: Tuning, history: Floats) -> None:
        """A tuning draw has one trajectory."""
        scalars, curves = map(thinning.decay_per_draw, thinning.watched_series(block, history))
        work = self.work * self.tuning_sweeps
        count = thinning.choose_trajectories(min(scalars, 3 * curves), work)
        every = thinning.choose_nuts_every(curves / self.tuning_sweeps, count, tuning.acceptance)
        self.tuning_sweeps = tuning.nuts_every = every
        self.sweeps = count * every

    def _end_window(
        self, block: Block, tuning: Tuning, density: LogDensity, rng: np.random.Generator
    ) -> None:
        history, kept = np.vstack(self._history), np.vstack(self._kept)
        sweeps = np.diff(self._limits).item() * self.tuning_sweeps
        reflections, evaluations = self._reflections / sweeps, 1 + self._steps / sweeps
        self.work = thinning.work_per_sweep(block, self.data_size * evaluations, reflections)
        if self.chooses_sweeps and len(history) >= 25:
            choose = self._choose_trajectories if self.nuts else self._choose_sweeps
            choose(block, tuning, history)
        elif self.chooses_sweeps and self.nuts:
            self.sweeps = self.tuning_sweeps = tuning.nuts_every
        find_amplitude_slopes(tuning, block, density, kept[-1])
        if not self.approximates:
            return

        set_pseudo_priors(block, tuning, history[:, : block.layout.entries.size])
        effort = choose_effort(tuning, self.nuts, self.window)
        if self.nuts:
            choose_shares_beside_nuts(tuning, block, self.window)
        if has_u(block.layout):
            fit_masses(block, tuning, density, kept, rng)
            kept = kept[:: -max(1, len(kept) // KEPT_DRAWS)][::-1]
        self.fitted = refit(block, density, kept, effort, self.others_move, rng)
        if self.fitted is not None:
            if not self.nuts:
                choose_shares(tuning, block, density.has_gradient, self.window)
            plateaus = block.constraints.rectified[block.state.covariance.starts[:-1]]
            self.pressed = [
                c
                for c, found in enumerate(self.fitted.conflicts)
                if self.window > 3 and is_hard(found, plateaus[c], reflections / evaluations)
            ]
