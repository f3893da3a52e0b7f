"""Tunes a block: where it starts, and what is refitted at the end of each window."""

from collections.abc import Callable

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.sampler.adaptation import thinning
from pymc_shape.sampler.adaptation.conflict import is_hard
from pymc_shape.sampler.adaptation.masses import probe_sds
from pymc_shape.sampler.adaptation.refitting import Refit, refit, set_pseudo_priors
from pymc_shape.sampler.adaptation.ridges import fit_orbits
from pymc_shape.sampler.adaptation.shearing import fit_masses
from pymc_shape.sampler.adaptation.tuning import (
    SPLIT_BELOW,
    Tuning,
    choose_shares,
    choose_shares_beside_nuts,
    find_amplitude_slopes,
)
from pymc_shape.sampler.adaptation.windows import Window, Windows
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.mcmc.target import has_u

KEPT_DRAWS = 128
# An approximation under which this share of exact paths is accepted is kept, except after the
# first windows, and the first that is long enough to show whether the data press on the walls.
GOOD_FIT, ALWAYS_REFIT = 0.88, (0, 1, 4)


def jitter(block: Block, x: Floats, rng: np.random.Generator) -> Floats:
    """A start near `x` that sets the chains apart, which PyMC does only for NUTS."""
    layout, x = block.layout, x.copy()
    x[layout.theta["entry"]] += rng.uniform(-0.5, 0.5, layout.theta.size)
    x[layout.entries[: block.state.covariance.starts[-1]]] *= rng.uniform(0.5, 1.0)
    return x


def jitter_u(
    entries: Ints, n_short: int, density: LogDensity, x: Floats, rng: np.random.Generator
) -> Floats:
    """The same for u, by less than a conditional sd, so that it stays in the mode of `initvals`.

    While a hierarchy's members are all equal, its scale would fall without end.
    """
    xs, sds = np.tile(x, (3, 1)), probe_sds(entries, density, x, np.ones(entries.size), rng)
    sds[:n_short] = np.minimum(sds[:n_short], 1.0)
    shift = sds * rng.uniform(-1, 1, entries.size)
    for _ in range(20):  # Where the density is nearly flat, its curvature is a poor guide.
        xs[1:, entries] = x[entries] + shift, x[entries] - shift
        here, ahead, behind = call_rows(density, density.value_function, xs, 1)[:, 0]
        if abs(ahead + behind - 2 * here) < 10 + 2 * entries.size:
            return xs[1]
        shift /= 4
    return x


def find_scales(block: Block, tuning: Tuning, slice_scalars: Callable[[int], Floats]) -> None:
    """The first pseudo-priors. `slice_scalars` makes sweeps of slice updates, and returns x.

    Meanwhile an orbit stretches each curve, or the scalars would go far to make up for its size.
    """
    orbits, curves = block.orbits, np.arange(block.state.covariance.starts.size - 1)
    orbits.rates[curves, curves], orbits.shares[curves] = 0.2, 1.0
    x, height = slice_scalars(15), -np.inf
    for _ in range(20):  # Until they stop climbing.
        if block.state.log_rest < height + 10 + block.layout.scalars.size:
            break
        height = block.state.log_rest
        x = slice_scalars(15)
    set_pseudo_priors(block, tuning, x[None, block.layout.entries])
    orbits.shares[:] = 0.0


class Warmup:
    """Follows one block's draws.

    `approximates` is whether to fit pseudo-observations, and `nuts` whether trajectories run.
    `others_move` says that L depends on variables that something else moves between draws.
    `may_extend` says that the run will be lengthened if it has too few sweeps.
    """

    def __init__(
        self,
        block: Block,
        sweeps: int | None,
        approximates: bool,
        nuts: bool,
        others_move: bool,
        may_extend: bool,
        data_size: int,
    ) -> None:
        self.data_size, self.work = data_size, np.inf  # The second is that of a sweep.
        self.approximates, self.nuts, self.others_move = approximates, nuts, others_move
        self.chooses_sweeps, self.may_extend = sweeps is None, may_extend
        self.sweeps = sweeps or 8  # In a draw.
        self.tuning_sweeps = sweeps or (4 if may_extend else 8)
        self.fitted: Refit | None = None
        self.pressed: list[int] = []  # The curves whose data press hard, as of the last refit.
        self.windows = Windows(thinning.watched_entries(block), KEPT_DRAWS)

    def _choose_sweeps(self, block: Block, tuning: Tuning, history: Floats) -> None:
        scalars, rest = thinning.watched_series(block, history)
        decay = thinning.decay_per_draw(np.hstack([scalars, rest])) / self.tuning_sweeps
        if len(history) >= 100:
            for k in range(block.layout.theta.size):
                own = thinning.decay_per_draw(rest[:, k : k + 1]) / self.tuning_sweeps
                tuning.walk_shares[k] = thinning.choose_share(tuning.walk_shares[k], own, decay)
        if self.may_extend:
            self.sweeps = thinning.choose_first_sweeps(decay)
        else:
            acceptance, others_move = tuning.acceptance, self.others_move
            self.sweeps = thinning.choose_sweeps(decay, self.work, acceptance, others_move)
        self.tuning_sweeps = max(1, self.sweeps // 3)

    def _choose_trajectories(self, block: Block, tuning: Tuning, history: Floats) -> None:
        """A tuning draw has one trajectory."""
        scalars, curves = map(thinning.decay_per_draw, thinning.watched_series(block, history))
        decay, work = min(scalars, 3 * curves), self.work * self.tuning_sweeps
        seen = np.inf if self.may_extend else len(history)  # The run itself will then show.
        count = thinning.choose_trajectories(decay, seen, work)
        every = thinning.choose_nuts_every(curves / self.tuning_sweeps, count, tuning.acceptance)
        self.tuning_sweeps = tuning.nuts_every = every
        self.sweeps = every if self.may_extend else count * every

    def _refit(
        self,
        window: Window,
        block: Block,
        tuning: Tuning,
        density: LogDensity,
        rng: np.random.Generator,
    ) -> None:
        number, history, kept, reflections, steps = window
        set_pseudo_priors(block, tuning, history[:, : block.layout.entries.size])
        if has_u(block.layout):
            fit_masses(block, tuning, density, kept, rng)
        if block.layout.entries.size:
            self.fitted = refit(block, density, kept, self.others_move, rng)
        if self.fitted is not None and number > 3:
            plateaus = block.constraints.rectified[block.state.covariance.starts[:-1]]
            self.pressed = [
                c
                for c, found in enumerate(self.fitted.conflicts)
                if is_hard(found, plateaus[c], reflections / (1 + steps))
            ]

    def end_window(
        self,
        window: Window,
        block: Block,
        tuning: Tuning,
        density: LogDensity,
        rng: np.random.Generator,
    ) -> None:
        """Change `tuning` and the approximation."""
        number, history, kept, reflections, steps = window
        self.work = thinning.work_per_sweep(block, self.data_size * (1 + steps), reflections)
        if self.chooses_sweeps and len(history) >= 25:
            choose = self._choose_trajectories if self.nuts else self._choose_sweeps
            choose(block, tuning, history)
        elif self.chooses_sweeps and self.nuts:
            self.sweeps = self.tuning_sweeps = tuning.nuts_every
        theta, slots = block.layout.theta, block.layout.curves["slot"]
        find_amplitude_slopes(tuning.amplitude_slopes, theta, slots, density, kept[-1])
        if not self.approximates:
            return
        is_good = tuning.acceptance > GOOD_FIT and not self.nuts
        if is_good and self.chooses_sweeps and len(history) < 25:
            self.tuning_sweeps = 3
        if len(history) >= 25 and (self.nuts or tuning.acceptance < SPLIT_BELOW):
            series = np.hstack(thinning.watched_series(block, history))
            decay = thinning.decay_per_draw(series[:: len(history) // len(kept)])
            fit_orbits(block, density, kept, decay)
        if not is_good or number in ALWAYS_REFIT:
            self._refit(window, block, tuning, density, rng)
        if self.nuts:
            choose_shares_beside_nuts(tuning, block, number)
        elif self.fitted is not None:
            choose_shares(tuning, block, density.has_gradient, number)
