"""Each transition leaves exact draws of a small target exact.

After a few moves from each draw, no statistic may have shifted by more than its standard error
allows, though the draws have changed. The same check must fail when the density is wrong.
"""

import re
import textwrap
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import dense
import numba
import numpy as np
import pytest
from scipy import stats
from small_target import (
    CASES,
    KNOTS,
    N_HYPER_OUTPUTS,
    NU,
    UNSEEN,
    density_for,
    exact_draws,
    extra_sds,
    largest_shift,
    likelihood,
    settings_of,
    support_of,
)

from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior import correlation
from pymc_shape.numerics.prior.orthant import log_orthant, orthant_table
from pymc_shape.sampler import sweep
from pymc_shape.sampler.adaptation.tuning import make_tuning
from pymc_shape.sampler.mcmc.block import CurvePlan, Plan, make_block, set_approximation
from pymc_shape.sampler.mcmc.counts import COUNTS
from pymc_shape.sampler.mcmc.dynamics import Dynamics, prepare_flow
from pymc_shape.sampler.mcmc.leapfrog import launch
from pymc_shape.sampler.mcmc.mass import Mass, diagonal_mass
from pymc_shape.sampler.mcmc.refinement import refined_step
from pymc_shape.sampler.mcmc.shear import make_shear
from pymc_shape.sampler.mcmc.state import log_posterior, start_at
from pymc_shape.sampler.mcmc.target import Target
from pymc_shape.sampler.settings import NutsOptions
from pymc_shape.sampler.sweep import Moves

# A row for each transition: the sweep's moves, and the tuning that selects it.
PATH, NUTS = Moves(path=True), Moves(nuts=True)
TRANSITIONS = {
    "elliptical_slice": (PATH, {"slice_share": 1.0}),
    "elliptical_slice on the prior": (PATH, {"slice_share": 1.0, "rank": 0}),
    "exact_hmc": (PATH, {"slice_share": 0.0, "acceptance": 1.0}),
    "split_hmc": (PATH, {"slice_share": 0.0, "acceptance": 0.0, "step_size": 0.4}),
    "abandoned paths": (PATH, {"slice_share": 0.5, "acceptance": 1.0, "max_reflections": 3}),
    "nuts": (NUTS, {"role": "u"}),
    "nuts with abandoned paths": (NUTS, {"role": "u", "max_reflections": 1}),
    "nuts in refined steps": (NUTS, {"role": "u", "step_scale": 2.4, "stiffness": 2.0}),
    "orbit_slice": (Moves(orbits=True), {}),
    "algorithm_1": (Moves(algorithm_1=True), {}),
    "scalar_slice": (Moves(scalars=True), {}),
    "centred_walk": (Moves(centred=True), {}),
    "noncentred_walk": (Moves(noncentred=True), {}),
}
FOR_PLATEAUS = {"scaling_walk": Moves(scaling=True), "slope_jump": Moves(slope_jump=True)}
MIRROR = Moves(mirror=True)
EVERYTHING = Moves._make(True for _ in Moves._fields)
slow = partial(pytest.param, marks=pytest.mark.slow)
OTHER_CASES = [case for case in CASES if case not in ("walls", "plateaus")]
further = partial(pytest.param, marks=pytest.mark.exhaustive)
each_transition = pytest.mark.parametrize(
    "name", [slow(name) if moves.nuts else name for name, (moves, _) in TRANSITIONS.items()]
)


def block_for(support, role, sees_amplitude=True):
    """`role` is the scalar's field in the plan. If it is "held", the curve is not in q at all."""
    size = support.size
    curve, theta = (
        CurvePlan(support, 0, 1),
        [(size + 1, sees_amplitude, False), (size + 2, False, True)],
    )
    if role == "held":
        plan = Plan([], held=[curve], scalars=[size], theta=theta)
    else:
        parts = [(size, size + 1), (size + 1, size + 2)]
        plan = Plan([curve], theta=theta, parts=parts, **{role: [size]})
    return make_block(plan, np.full(size + 3, 0.4), N_HYPER_OUTPUTS)


def drift(case, moves, *, rank=3, power=1.0, changes=None, role="scalars", **settings):
    """The largest shift in standard errors, and the share of draws that moved.

    With `taken_for`, the moves believe that they have that other case.
    """
    support, before = support_of(case, **changes or {}), exact_draws(case)
    believed = support_of(settings.pop("taken_for", case), **changes or {})
    block = block_for(believed, role, case not in UNSEEN)
    size, rng = support.size, np.random.default_rng(1)
    block.path.max_reflections = settings.pop("max_reflections", block.path.max_reflections)

    # A deliberately bad approximation: it has nothing to do with the likelihood.
    design = rng.normal(size=(rank, block.layout.entries.size))
    design[:, KNOTS:size] /= 10
    design *= settings.pop("stiffness", 1.0)
    approximation = replace(block.gaussian.approximation, design=design)
    approximation.observations = rng.normal(size=rank)
    approximation.pseudo_precisions /= 3
    set_approximation(block, approximation)
    scale = settings.pop("step_scale", 0.6)
    options = NutsOptions(max_treedepth=5, step_scale=scale, adapt_step_size=False)
    tuning = make_tuning(block, options._asdict())
    if role != "held":  # So are the orbits. In the second, the amplitude scales the scalar's shift.
        orbits = block.orbits
        orbits.shifts[:2], orbits.rates[:2] = (
            [[0, 0.2, 0.3], [0, 0.4, 0]],
            [[0.2, -0.1, 0], [0.1, 0, 0]],
        )
        orbits.scales[1, 1], orbits.shares[:2] = size + 1, 1.0
    tuning, density = (
        replace(tuning, nuts_every=1 + moves.path, **settings),
        density_for(case, power),
    )
    if role == "u":  # Nor have the shear and the mass.
        shear = block.layout.shear
        block.layout.shear = make_shear(
            shear.entries, shear.floor, design[:2], np.array([[0.3], [-0.2]])
        )
        tuning.mass = Mass(np.array([0.7]), np.ones((1, 1)), np.array([1.3]), np.zeros((0, 1)))
    tuning.walk_steps[:], tuning.amplitude_slopes[0, 0] = 0.5, 1.0

    after, counts = np.empty_like(before), np.zeros(1, COUNTS)
    for i, start in enumerate(before):
        arguments = block, block.tree if moves.nuts else None, density, tuning, moves
        assert sweep.run(start, *arguments, 0.0, 4, after[i : i + 1], counts, rng)
    return largest_shift(before, after), (abs(after - before) > 1e-9).any(axis=1).mean()


def assert_invariant(case, moves, **settings):
    error, moved = drift(case, moves, **settings)
    assert error < dense.LIMIT
    assert moved > 0.25


@pytest.mark.parametrize("case", ["walls", slow("plateaus"), *map(further, OTHER_CASES)])
@each_transition
def test_a_transition_leaves_the_target_invariant(name, case):
    moves, settings = TRANSITIONS[name]
    assert_invariant(case, moves, **settings)


@each_transition
def test_a_wrong_density_is_caught(name):
    moves, settings = TRANSITIONS[name]
    assert drift("walls", moves, power=2.0, **settings)[0] > dense.LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", FOR_PLATEAUS)
def test_a_transition_for_plateaus_leaves_the_target_invariant(name):
    assert_invariant("plateaus", FOR_PLATEAUS[name])
    assert_invariant("plateaus", FOR_PLATEAUS[name], role="u")
    assert drift("plateaus", FOR_PLATEAUS[name], power=2.0)[0] > dense.LIMIT
    assert_invariant("unseen amplitude", FOR_PLATEAUS[name])
    assert drift("read directly", FOR_PLATEAUS[name], taken_for="plateaus")[0] > dense.LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("role", ["scalars", "u"])
def test_a_mirror_leaves_the_target_invariant(role):
    assert_invariant("sigmoid", MIRROR, role=role)
    assert drift("sigmoid", MIRROR, role=role, power=0.0)[0] > dense.LIMIT  # Always accepted.


def test_every_move_of_a_sweep_has_its_row():
    tested = [*(moves for moves, _ in TRANSITIONS.values()), *FOR_PLATEAUS.values(), MIRROR]
    assert [name for name in Moves._fields if not any(getattr(m, name) for m in tested)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "case"),
    [
        *product(["scalars", "u", "noise"], ["walls", "plateaus", "soft"]),
        *product(["u"], (case for case in OTHER_CASES if case != "soft")),
    ],
)
def test_whole_sweeps_leave_the_target_invariant(role, case):
    assert_invariant(case, EVERYTHING._replace(nuts=role == "u"), role=role, slice_share=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("case", [further("walls"), "plateaus"])
@pytest.mark.parametrize(
    ("name", "role"),
    [
        *((name, "noise") for name in ("elliptical_slice", "split_hmc", "noncentred_walk", "nuts")),
        *((name, "u") for name in ("elliptical_slice", "exact_hmc", "noncentred_walk")),
    ],
)
def test_the_scalar_may_be_the_noise_or_follow_the_curve(name, role, case):
    moves, settings = TRANSITIONS[name]
    assert_invariant(case, moves, **settings | {"role": role})


@pytest.mark.slow
@pytest.mark.parametrize("role", ["scalars", "held"])
@pytest.mark.parametrize("name", ["centred_walk", "noncentred_walk"])
def test_walks_count_the_whole_prior_of_a_moving_or_a_held_curve(name, role):
    moves = TRANSITIONS[name][0]
    assert_invariant("walls", moves, role=role)
    assert drift("walls", moves, role=role, changes={"normalize": False})[0] > dense.LIMIT


@pytest.mark.slow
def test_whole_sweeps_by_fft_leave_the_target_invariant(monkeypatch):
    monkeypatch.setattr(correlation, "FFT_FROM", KNOTS)
    assert_invariant("slope", EVERYTHING, role="u", slice_share=0.3)


def plain_block(case):
    block = block_for(support_of(case), "scalars")
    return block, Target(density_for(case), block.layout, block.constraints)


@pytest.mark.parametrize("case", [case if case == "walls" else slow(case) for case in CASES])
def test_the_log_posterior_has_every_term(case):
    (block, target), support, gaps = plain_block(case), support_of(case), []
    for x in exact_draws(case)[:20]:
        assert start_at(block.state, target, x)
        amplitude, ls = np.exp(x[-2:])
        covariance = amplitude**2 * dense.correlation(KNOTS, NU, ls)
        expected = stats.multivariate_normal(cov=covariance).logpdf(x[:KNOTS])
        expected += stats.norm(0, extra_sds(support, amplitude)).logpdf(x[KNOTS:-3]).sum()
        expected += stats.norm([0, -0.7], [0.5, 0.8]).logpdf(x[-2:]).sum()
        expected += likelihood(x, *settings_of(case))
        expected -= support.normalized * log_orthant(orthant_table(KNOTS), NU, 1 / (3 * ls))
        gaps.append(log_posterior(block.state, block.layout) - expected)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.slow
def test_the_move_in_the_map_of_the_code_leaves_the_target_invariant():
    page = (Path(__file__).parents[2] / "docs" / "code-map.md").read_text(encoding="utf-8")
    scope = {"__name__": __name__}
    exec(textwrap.dedent(re.search(r"```py\n(.*?) *```", page, re.S)[1]), scope)
    nudge, (block, target) = scope["nudge"], plain_block("bounds")

    @numba.njit
    def move(state, proposal, target, xs, rng):
        for x in xs:
            start_at(state, target, x)
            for _ in range(20):
                nudge(state, proposal, target, 0.5, rng)
            copy(state.x, x)

    before, after = exact_draws("bounds"), exact_draws("bounds").copy()
    move(block.state, block.proposal, target, after, np.random.default_rng(0))
    assert (after != before).any(axis=1).mean() > 0.9
    assert largest_shift(before, after) < dense.LIMIT


@numba.njit
def refined_moves(block, target, mass, xs, checks, rng):
    """Metropolis on single refined steps. Returns the share of them that were divided."""
    state, front, divided = block.state, block.tree.front, 0
    dynamics = Dynamics(target, block.gaussian, block.path, state)
    for x in xs:
        for _ in range(10):
            start_at(state, target, x)
            prepare_flow(dynamics, state.q, False)
            launch(front, block.tree.back, x, state.q, dynamics, mass, rng)
            step = refined_step(front, block.tree.stepper, dynamics, mass, 1.2, 64, 1000.0)
            divided += step.parts > 1
            if (step.reversible or not checks) and step.error < rng.standard_exponential():
                copy(front.x, x)
    return divided / 10 / len(xs)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["walls", "plateaus"])
def test_a_refined_step_is_exact_only_with_its_backward_check(case):
    block, before = block_for(support_of(case), "u"), exact_draws(case)
    target = Target(density_for(case), block.layout, block.constraints)
    for checks in (True, False):
        after, rng = before.copy(), np.random.default_rng(0)
        assert refined_moves(block, target, diagonal_mass(np.ones(1)), after, checks, rng) > 0.2
        assert (largest_shift(before, after) < dense.LIMIT) == checks


def test_a_walk_to_a_huge_amplitude_gains_nothing_from_rounding():
    """The pseudo-observations outnumber the knots, so S is then all but singular."""
    block, rng = block_for(support_of("plateaus"), "scalars"), np.random.default_rng(0)
    design = 3 * rng.normal(size=(12, block.layout.entries.size))
    approximation = replace(block.gaussian.approximation, design=design)
    approximation.observations = 10 * rng.normal(size=12)
    set_approximation(block, approximation)
    tuning = make_tuning(block, NutsOptions()._asdict())
    tuning.walk_steps[:] = [3.0, 0.0]
    arguments = block, None, density_for("plateaus"), tuning, Moves(noncentred=True), 0.0, 4
    after, counts = np.empty_like(exact_draws("plateaus")), np.zeros(1, COUNTS)
    for i, start in enumerate(exact_draws("plateaus")):
        assert sweep.run(start, *arguments, after[i : i + 1], counts, rng)
    assert abs(after[:, -2]).max() < 3  # Six sds of its prior.


def test_soft_walls_in_the_wrong_place_are_caught():
    assert drift("soft", PATH, changes={"sharpness": 6.0})[0] > dense.LIMIT
