"""Tunes a curve with groups: what is refitted at the start, and at the end of each window."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pymc_shape.adaptation import thinning
from pymc_shape.adaptation.masses import fit_mass, gradients_over, probe_sds
from pymc_shape.adaptation.shearing import slopes_on_short
from pymc_shape.adaptation.step_size import make_step_size
from pymc_shape.adaptation.tuning import find_amplitude_slopes
from pymc_shape.adaptation.warmup import KEPT_DRAWS
from pymc_shape.adaptation.windows import Window, Windows
from pymc_shape.arrays import Floats, Ints
from pymc_shape.grouped.approximation import find_curvature, fit_pseudo_observations, prior_roots
from pymc_shape.grouped.block import WALKS, GroupBlock, GroupPlan, set_approximation
from pymc_shape.grouped.extras import rectified_extras
from pymc_shape.grouped.sweep import GroupMoves, GroupTuning, place_state, run
from pymc_shape.mcmc.counts import COUNTS
from pymc_shape.mcmc.log_density import LogDensity
from pymc_shape.mcmc.mass import diagonal_mass

WATCHED_GROUPS = 24
POINTS = 3  # The curvature is a mean over this many draws.
DURATION = 2.0  # A third of the Gaussian's period.
CORRELATION = 0.45  # Between successive draws of the slowest quantity.
MOST_SWEEPS = 24
CAUTIOUS, CAUTIOUS_POOLED, COSTLY = 4, 10, 2e4  # Sweeps, and their coefficients in all.
WALK_COSTS = 1.0, 0.4, 0.15  # Roughly, by kind.
REACH, BUDGET = 0.7, 2.0  # For one entry of θ in a sweep: the squared sds to cover, and their cost.


def make_tuning(block: GroupBlock, nuts_options: dict[str, Any]) -> GroupTuning:
    count = block.layout.theta.size
    return GroupTuning(
        nuts=make_step_size(block.layout.entries.size, **nuts_options),
        mass=diagonal_mass(np.ones(block.tree.stepper.u.size)),
        duration=DURATION,
        walk_steps=np.full((len(WALKS), count), 0.1),
        repeats=np.ones((len(WALKS), count)),
        walk_axes=np.eye(count),
        drifts=np.zeros((count, block.state.q.size)),
        amplitude_slopes=np.zeros((count, block.state.prior.amplitudes.size)),
    )


def _choose_repeats(steps: Floats, spreads: Floats, in_likelihood: Any) -> Floats:
    """Make the walks that cover most ground for their cost, and fewer once they cover enough.

    `spreads` are θ's posterior sds. Which walk is best depends on how much each group's data say.
    """
    costs = np.array(WALK_COSTS)[:, None] + in_likelihood * 0.1
    gains = np.minimum(steps / (spreads + 1e-100), 1.5) ** 2
    merits = gains / costs
    return np.clip(merits / merits.max(axis=0) * np.minimum(REACH / gains, BUDGET / costs), 0.1, 6)


def _walk_axes(theta: Floats, in_kernel: Any) -> Floats:
    """An entry behind the kernel takes the others along, by their regression on it in the draws."""
    centred = theta - theta.mean(axis=0)
    slopes = centred.T @ centred / (np.sum(centred**2, axis=0)[:, None] + 1e-100)
    return np.where(np.outer(in_kernel, ~in_kernel), slopes, np.eye(in_kernel.size))


def _find_drifts(
    block: GroupBlock,
    tuning: GroupTuning,
    density: LogDensity,
    xs: Floats,
    rng: np.random.Generator,
) -> Floats:
    """By regression on θ in the draws `xs`. There are too few of those to tell the groups apart.

    It gains about 2 times on 40 sigmoids with five rows each.
    """
    theta, q = block.layout.theta["entry"], block.layout.entries[: block.state.q.size]
    changes = xs[:, theta] - xs[:, theta].mean(axis=0)
    means, nothing = [], (np.empty((0, xs.shape[1])), np.zeros(0, COUNTS))
    for shift in np.vstack([np.zeros(theta.size), 1e-4 * np.eye(theta.size)]):
        x = xs[-1].copy()
        x[theta] = xs[:, theta].mean(axis=0) + shift
        run(x, block, density, tuning, GroupMoves(), 0.0, 0, *nothing, rng)
        means.append(block.gaussian.mean.copy())
    slopes = np.linalg.lstsq(changes, xs[:, q])[0] - (np.array(means[1:]) - means[0]) / 1e-4
    rows, count = (
        slopes.reshape(theta.size, -1, block.layout.floor.size),
        block.state.prior.n_groups,
    )
    rows[:, :count] = rows[:, :count].mean(axis=1, keepdims=True)
    return np.nan_to_num(tuning.walk_axes @ rows.reshape(slopes.shape))


class Fitted(NamedTuple):
    """By group."""

    curvatures: Floats
    design: Floats
    observations: Floats


class GroupWarmup:
    """`approximates` is whether to fit pseudo-observations, which needs the model's gradient."""

    def __init__(self, plan: GroupPlan, sweeps: int | None, approximates: bool) -> None:
        self.plan, self.approximates, self.chooses_sweeps = plan, approximates, sweeps is None
        self.sweeps, self.tuning_sweeps = sweeps or 2, sweeps or 2  # In a draw.
        self.coefficients: Ints = np.reshape(plan.coefficients, (-1, plan.support.size))
        some = self.coefficients[:: 1 + (len(self.coefficients) - 1) // WATCHED_GROUPS]
        scalars = [*(entry[0] for entry in plan.theta), *plan.u[: plan.n_short]]
        self._n_scalars = len(scalars)
        self.extras = rectified_extras(plan.support)
        self.fitted: Fitted | None = None
        self.windows = Windows(np.array([*scalars, *some.ravel()]), KEPT_DRAWS)

    def refit(
        self,
        block: GroupBlock,
        tuning: GroupTuning,
        density: LogDensity,
        xs: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Set the shear, the pseudo-observations and the mass of ũ from the draws `xs`."""
        layout, own = block.layout, self.coefficients
        u, mean = block.tree.stepper.u, xs.mean(axis=0)
        place_state(mean, block, density)
        roots, sds = prior_roots(block.state.prior), np.ones(mean.size)
        if u.size:
            sds[u] = probe_sds(u, density, xs[-1], tuning.mass.sds, rng)
        sds[own] = np.linalg.norm(roots, axis=2)
        xs, extras = xs.copy(), own[:, self.extras]  # `tether` deals with those below 0.
        xs[:, extras] = np.maximum(xs[:, extras], 1e-200)
        entries = np.column_stack([own, *self.plan.by_group])
        few = xs[np.linspace(len(xs) - 1, 0, min(len(xs), POINTS)).astype(int)]
        blocks, local, slopes = find_curvature(
            entries, sds[entries], layout.floor, density, few, rng
        )
        local = entries[:, own.shape[1] + local]

        gradients = np.zeros(xs.shape)
        gradients[:, layout.entries] = gradients_over(layout.entries, density, xs)
        usable, seen = np.isfinite(gradients).all(axis=1), np.maximum(xs[:, own], layout.floor)
        pulled = np.einsum("sgl,gli->sgi", gradients[:, local], slopes) * (seen > layout.floor)
        found = xs[usable][:, own], (gradients[:, own] + pulled)[usable]
        design, observations = fit_pseudo_observations(blocks, roots, layout.floor, *found)
        if not np.isfinite(observations).all():
            return
        set_approximation(block, design, observations)
        self.fitted = Fitted(blocks, design, observations)
        places = np.zeros(mean.size, dtype=np.int64)
        places[layout.entries] = np.arange(layout.entries.size)
        layout.local, layout.slopes = np.ascontiguousarray(places[local]), slopes
        if u.size:
            held, mean[own] = xs.copy(), seen.mean(axis=0)
            held[:, local] -= np.einsum("sgi,gli->sgl", seen, slopes)
            on_short = slopes_on_short(u, self.plan.n_short, density, xs, mean, sds[u])
            tuning.mass = fit_mass(held[:, u], gradients[:, u], sds[u], on_short)

    def _choose_sweeps(self, history: Floats, floor: Floats) -> None:
        scalars, rows = np.split(history, [self._n_scalars], axis=1)
        rises = np.maximum(rows.reshape(len(rows), -1, floor.size), floor).sum(axis=2)
        decay = thinning.decay_per_draw(np.hstack([scalars, rises])) / self.tuning_sweeps
        # With plateaus, amplitudes have slow tails that a window may not show.
        caution = (
            CAUTIOUS_POOLED
            if self.plan.shared
            else CAUTIOUS * bool(self.plan.support.rectified.any())
        )
        wanted = max(-np.log(CORRELATION) / decay, min(caution, COSTLY / self.coefficients.size))
        self.sweeps = int(np.clip(round(wanted), 1, MOST_SWEEPS))
        self.tuning_sweeps = max(1, self.sweeps // 4)

    def end_window(
        self,
        window: Window,
        block: GroupBlock,
        tuning: GroupTuning,
        density: LogDensity,
        rng: np.random.Generator,
    ) -> None:
        """Change `tuning` and the approximation."""
        layout, theta = block.layout, block.layout.theta
        if len(window.history) >= 25:
            tuning.walk_axes = _walk_axes(window.history[:, : theta.size], theta["in_kernel"])
            spreads = window.history[:, : theta.size].std(axis=0)
            tuning.repeats = _choose_repeats(tuning.walk_steps, spreads, theta["in_likelihood"])
            if self.chooses_sweeps:
                self._choose_sweeps(window.history, layout.floor)
        slots = layout.slot + 3 + np.arange(block.state.prior.amplitudes.size)
        find_amplitude_slopes(tuning.amplitude_slopes, theta, slots, density, window.kept[-1])
        if self.approximates:
            with suppress(np.linalg.LinAlgError):  # Far from the posterior, C can overflow.
                self.refit(block, tuning, density, window.kept, rng)
        if theta.size and len(window.history) >= 50:
            tuning.drifts = _find_drifts(block, tuning, density, window.kept, rng)
            tuning.drifts.reshape(theta.size, -1, layout.floor.size)[:, :, self.extras] = 0.0
