"""Sets up and runs the sweeps for one curve with groups."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pymc_shape.adaptation.warmup import jitter_u
from pymc_shape.adaptation.windows import Window, one_thread
from pymc_shape.arrays import Floats, Records
from pymc_shape.collapsed.jump import ModeJump, find_jump
from pymc_shape.collapsed.marginal import Expansion, make_expansion
from pymc_shape.collapsed.refresh import can_refresh, refresh, stay
from pymc_shape.compile.density import Density
from pymc_shape.compile.priors import GroupedCurve
from pymc_shape.grouped import sweep
from pymc_shape.grouped.block import GroupPlan, make_block
from pymc_shape.grouped.extras import redraw_negative, release, tether
from pymc_shape.grouped.sweep import GroupMoves
from pymc_shape.grouped.warmup import GroupWarmup, make_tuning
from pymc_shape.mcmc.log_density import LogDensity
from pymc_shape.sampler.block_sampler import NoDensityError, run_sweeps
from pymc_shape.sampler.blocks import lay_out_theta, lay_out_u
from pymc_shape.sampler.settings import Settings
from pymc_shape.sampler.trials import Moved

MOST_LOCAL = 8  # Entries of one variable in each group.
SEARCHES = 4, 6  # The tuning windows that end with a search for μ's modes.
_BATCH = 5e4  # The most coefficients that one call moves, over all its sweeps.


def plan_groups(
    curve: GroupedCurve, density: Density, settings: Settings, theta: Sequence[str]
) -> GroupPlan:
    """It moves all the scalars and u, and the variables named in `theta`."""
    names, places = [*settings.scalars, *settings.others], density.places
    by_group: list[Sequence[int]] = []
    for place in (places[name] for name in names):
        if curve.count in place.shape and len(place.entries) <= MOST_LOCAL * curve.count:
            axis, entries = place.shape.index(curve.count), np.reshape(place.entries, place.shape)
            by_group += np.moveaxis(entries, axis, -1).reshape(-1, curve.count).tolist()
    return GroupPlan(
        curve.support,
        places[curve.name].entries,
        places[curve.shared].entries if curve.shared else (),
        curve.slot,
        *lay_out_u(names, density),
        by_group,
        lay_out_theta(theta, density),
    )


class GroupSampler:
    def __init__(
        self, plan: GroupPlan, settings: Settings, x_size: int, has_gradient: bool
    ) -> None:
        flows, carries = settings.ellipse is not None, not settings.centred_only
        self.block = make_block(plan, x_size)
        self.moves = GroupMoves(flows, True, carries, carries)
        self.tuning = make_tuning(self.block, settings.nuts._asdict())
        self.warmup = GroupWarmup(plan, settings.sweeps, has_gradient)
        self.expansion: Expansion | None = None
        self.jump: ModeJump | None = None

    def _run(
        self,
        x: Floats,
        density: LogDensity,
        moves: GroupMoves,
        gain: float,
        sweeps: int,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Records]:
        arguments = self.block, density, self.tuning, moves, gain
        return run_sweeps(sweep.run, x, arguments, sweeps, draws, rng)

    def _leave_start(self, x: Floats, density: LogDensity, rng: np.random.Generator) -> Floats:
        """Set the chains apart, and make a first approximation."""
        self._run(x, density, GroupMoves(), 1.0, 1, 1, rng)
        block, warmup, moved = self.block, self.warmup, x.copy()
        moved[block.layout.theta["entry"]] += rng.uniform(-0.5, 0.5, block.layout.theta.size)
        moved[block.layout.entries[: block.state.q.size]] *= rng.uniform(0.5, 1.0)
        with suppress(NoDensityError):
            x = self._run(moved, density, GroupMoves(), 1.0, 1, 1, rng)[0][0]
        if warmup.approximates:
            if block.tree.stepper.u.size:
                x = jitter_u(block.tree.stepper.u, warmup.plan.n_short, density, x, rng)
            with one_thread(), suppress(np.linalg.LinAlgError):
                warmup.refit(block, self.tuning, density, x[None], rng)
        return x

    def _cross_gaps(
        self, x: Floats, density: LogDensity, tune: bool, rng: np.random.Generator
    ) -> Floats:
        """The moves that no trajectory makes. It leaves the block ready for the sweeps."""
        block, jump, extras, fitted = self.block, self.jump, self.warmup.extras, self.warmup.fitted
        if self.expansion is not None:
            proposers = (stay,) if jump is None else (jump.jump, jump.leapfrog, jump.jump)
            early = tune and self.warmup.windows.number < 5
            x = refresh(x, block, density, self.expansion, proposers, rng, early)
        if extras.size and fitted is not None:
            x = redraw_negative(x, block, density, extras, rng)
            tether(x, block, extras, fitted.design, fitted.observations, rng)
        return x

    def _end_window(self, window: Window, density: LogDensity, rng: np.random.Generator) -> None:
        block, warmup = self.block, self.warmup
        warmup.end_window(window, block, self.tuning, density, rng)
        searches = window.number in SEARCHES and len(warmup.plan.shared) > 0
        if warmup.fitted is None or not (self.moves.nuts and can_refresh(warmup.plan)):
            return
        with suppress(np.linalg.LinAlgError):
            self.expansion = make_expansion(block, warmup.fitted.curvatures, window.kept)
            if searches:
                self.jump = find_jump(block, density, self.expansion, window.kept, self.jump, rng)

    def draw(
        self, x: Floats, density: LogDensity, tune: bool, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Records]:
        """Up to `draws` draws that follow `x`, and their counts."""
        warmup, windows, moves = self.warmup, self.warmup.windows, self.moves
        sweeps = warmup.tuning_sweeps if tune else warmup.sweeps
        draws = min(draws, 1 + int(_BATCH / self.block.state.q.size / sweeps))
        if tune and windows.draws == 0 and moves.nuts:
            x = self._leave_start(x, density, rng)
        if tune and windows.number < 2 and moves.nuts:  # The start is far smoother than any draw.
            moves = GroupMoves(nuts=True)
        if moves.nuts and (self.jump is not None or warmup.extras.size):
            x, draws = self._cross_gaps(x, density, tune, rng), 1
        draws, gain = (min(draws, windows.most_draws), windows.gain) if tune else (draws, 0.0)
        xs, counts = self._run(x, density, moves, gain, sweeps, draws, rng)
        release(self.block)
        if tune and (window := windows.add(xs, counts)):
            with one_thread():
                self._end_window(window, density, rng)
        return xs, counts

    def log_prior(self, x: Floats, density: LogDensity) -> float:
        """Of the coefficients, without its constants."""
        return sweep.place_state(x, self.block, density)

    def log_priors(self, x: Floats, density: LogDensity) -> float:
        """With that of θ."""
        return self.log_prior(x, density) + self.block.state.theta_log_prior

    @property
    def moved(self) -> Moved:
        layout, count = self.block.layout, self.block.state.q.size
        rectified = np.resize(layout.floor == 0, count)
        return Moved(layout.entries[:count], rectified, layout.entries[count:], layout.theta)
