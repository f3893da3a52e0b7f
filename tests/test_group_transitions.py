"""Each transition for a curve with groups leaves exact draws of a small target exact.

x is two groups' coefficients, any shared ones, a local entry for each group, and then the logs of
the first amplitude, the second and the length scale. The second is μ's, or else the second group's.
"""

from functools import cache

import dense
import numba
import numpy as np
import pytest
from scipy.linalg import block_diag
from small_target import CASES, KNOTS, NU, extra_sds, largest_shift, support_of

from pymc_shape.collapsed.marginal import make_expansion
from pymc_shape.collapsed.refresh import refresh, stay
from pymc_shape.grouped import gaussian, sweep
from pymc_shape.grouped.block import GroupPlan, make_block, set_approximation
from pymc_shape.grouped.extras import rectified_extras, redraw_negative, release, tether
from pymc_shape.grouped.sweep import GroupMoves
from pymc_shape.grouped.warmup import make_tuning
from pymc_shape.mcmc.counts import COUNTS
from pymc_shape.mcmc.log_density import LogDensity, ModelFunction
from pymc_shape.sampler.settings import NutsOptions

pytestmark = pytest.mark.slow
COUNT = 10_000
# The first is too rare for exact draws of two groups by rejection. The other is "plateaus" here.
LEFT_OUT = ["margin and wall", "unseen amplitude"]
TRANSITIONS = {name: GroupMoves(**{name: True}) for name in GroupMoves._fields}


@numba.njit
def likelihood(x, size, floor):
    """At most 0, far from Gaussian, and without the priors of the local entries."""
    total = 0.0
    for g in range(2):
        seen = np.maximum(x[g * size : (g + 1) * size], floor)
        first = seen[0] + seen[1] + 0.1 * seen[KNOTS:].sum() + 0.3 * x[g - 5] - 1.0 + 0.5 * g
        total -= 1.5 * np.log1p(first**2) + 0.5 * (seen[2] - seen[3] + 0.2 * x[-3]) ** 2
    return total


def gradient_function(x, data, out):
    size, floor, power, length = numba.carray(data, 4, np.float64)
    point = numba.carray(x, int(length)).copy()
    for i in range(point.size - 2):
        point[i - 1] += 1e-6 * (i > 0)
        value = likelihood(point, int(size), floor) - 0.5 * (point[-5] ** 2 + point[-4] ** 2)
        point[i - 1] -= 1e-6 * (i > 0)
        out[i] = (power * value - out[0]) / 1e-6 if i else power * value


def hyper_function(x, data, out):
    size, _, power, length = numba.carray(data, 4, np.float64)
    first, second, ls = numba.carray(x, int(length))[-3:]
    out[0] = out[1] = -0.5 * power * ((first / 0.5) ** 2 + (second / 0.5) ** 2 + (ls + 0.7) ** 2)
    out[2], out[3] = NU, np.exp(ls)
    out[4] = out[5] = np.exp(first)
    out[6 if length > 2 * size + 5 else 5] = np.exp(second)


@cache
def compiled():
    numbers = numba.types.CPointer(numba.float64)
    compile_function = numba.cfunc(numba.void(numbers, numba.types.voidptr, numbers))
    return [compile_function(f) for f in (gradient_function, hyper_function)]


def support_for(case):
    return support_of("plateaus" if case == "pooled" else case)


def prior_rows(support, amplitudes, roots, rng):
    """Draws of one row, and whether each is inside the walls that the prior does not divide out."""
    knots, again = np.empty((len(roots), KNOTS)), np.ones(len(roots), bool)
    while again.any():
        white = rng.standard_normal((again.sum(), KNOTS))
        knots[again] = np.einsum("nij,nj->ni", roots[again], white)
        again = (knots < 0).any(axis=1) & support.normalized
    extra = rng.standard_normal((len(roots), support.size - KNOTS))
    values = np.hstack([amplitudes * knots, extra_sds(support, amplitudes) * extra])
    if np.isfinite(support.sharpness):
        return values, (values > rng.logistic(0, 1 / support.sharpness, values.shape)).all(axis=1)
    inside = ((values > support.lower) & (values < support.upper)).all(axis=1)
    return values, inside & (values @ support.rise < support.top)


@cache
def exact_draws(case):
    support, rng, found = support_for(case), np.random.default_rng(0), []
    lags = abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS))) / (KNOTS - 1)
    while sum(map(len, found)) < COUNT:
        theta = rng.normal([0, 0, -0.7], [0.5, 0.5, 1], (100_000, 3))
        scaled = np.sqrt(3) * lags / np.exp(theta[:, 2, None, None])
        roots = np.linalg.cholesky((1 + scaled) * np.exp(-scaled) + 1e-8 * np.eye(KNOTS))
        which = [0, 0, 1] if case == "pooled" else [0, 1]
        drawn = [prior_rows(support, np.exp(theta[:, [k]]), roots, rng) for k in which]
        rows, inside = map(list, zip(*drawn, strict=True))
        if case == "pooled":
            rows[:2] = rows[0] + rows[2], rows[1] + rows[2]
        x = np.hstack([*rows, rng.standard_normal((len(theta), 2)), theta])[np.all(inside, axis=0)]
        weights = [
            likelihood(row, support.size, 0.0 if support.rectified[0] else -np.inf) for row in x
        ]
        found.append(x[weights > -rng.standard_exponential(len(x))])
    return np.vstack(found)[:COUNT]


def set_up(case, power=1.0):
    """With an approximation and a shear that have nothing to do with the likelihood."""
    support, length, rng = support_for(case), exact_draws(case).shape[1], np.random.default_rng(1)
    size, u = support.size, [length - 5, length - 4]
    theta = [(length - 3, True, False), (length - 2, False, False), (length - 1, False, True)]
    plan = GroupPlan(support, range(2 * size), range(2 * size, length - 5), 1, u, theta=theta)
    block = make_block(plan, length)
    design = rng.normal(size=(2, 2, size)) / np.where(np.arange(size) < KNOTS, 1, 10)
    set_approximation(block, design, rng.normal(size=(2, 2)))
    block.layout.local, block.layout.slopes = np.array(u)[:, None], 0.3 * design[:, :1].copy()
    tuning = make_tuning(block, NutsOptions(max_treedepth=4, step_scale=0.7)._asdict())
    tuning.walk_steps[:], tuning.walk_axes[2, 1], tuning.duration = 0.4, 0.5, 1.0
    tuning.drifts[:] = 0.3 * rng.normal(size=tuning.drifts.shape)
    tuning.amplitude_slopes[0, : 1 + (case == "pooled")] = tuning.amplitude_slopes[1, -1] = 1.0
    data = np.array([size, 0.0 if support.rectified[0] else -np.inf, power, length])
    gradient, hyper = (ModelFunction(function.address) for function in compiled())
    density = LogDensity(gradient, gradient, hyper, True, data.ctypes.data, np.zeros(length + 7))
    return block, density, tuning, data


def drift(case, moves, power=1.0):
    (*arguments, _data), before = set_up(case, power), exact_draws(case)
    after, counts, rng = np.empty_like(before), np.zeros(1, COUNTS), np.random.default_rng(2)
    for i, start in enumerate(before):
        assert sweep.run(start, *arguments, moves, 0.0, 2, after[i : i + 1], counts, rng)
    assert (abs(after - before) > 1e-9).any(axis=1).mean() > 0.25
    return largest_shift(before, after)


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", [case for case in CASES if case not in LEFT_OUT])
@pytest.mark.parametrize("name", TRANSITIONS)
def test_a_transition_leaves_the_target_invariant(name, case):
    assert drift(case, TRANSITIONS[name]) < dense.LIMIT


@pytest.mark.parametrize("case", ["pooled", "walls", "plateaus", "box", "margin and clip", "soft"])
def test_whole_sweeps_leave_the_target_invariant(case):
    assert drift(case, GroupMoves(True, True, True, True)) < dense.LIMIT


@pytest.mark.parametrize("name", TRANSITIONS)
def test_a_wrong_density_is_caught_and_the_right_one_is_not(name):
    assert drift("pooled", TRANSITIONS[name]) < dense.LIMIT
    assert drift("pooled", TRANSITIONS[name], power=2.0) > dense.LIMIT


@pytest.mark.parametrize(
    "case", ["pooled", pytest.param("margin and clip", marks=pytest.mark.exhaustive)]
)
def test_the_moves_for_extras_leave_the_target_invariant(case):
    (block, density, tuning, _data), before = set_up(case), exact_draws(case)[:2500]
    extras, rng = rectified_extras(support_for(case)), np.random.default_rng(2)
    fitted = 3 * block.gaussian.design, block.gaussian.observations
    sweep.place_state(before[0], block, density)
    expansion = make_expansion(block, 0.05 * fitted[0].swapaxes(1, 2) @ fitted[0], before[:50])

    def shift(broken):
        after, moves = np.empty_like(before), GroupMoves(True, True, True, True)
        for i, x in enumerate(before):
            x = refresh(x, block, density, expansion, [stay], rng)
            x = redraw_negative(x, block, density, extras, rng)
            tether(abs(x) if broken else x, block, extras, *fitted, rng)
            arguments = block, density, tuning, moves, 0.0, 2, after[i : i + 1]
            assert sweep.run(x, *arguments, np.zeros(1, COUNTS), rng)
            release(block)
        return largest_shift(before, after)

    assert shift(broken=False) < dense.LIMIT < shift(broken=True)


def test_the_arrow_matches_a_dense_gaussian():
    (block, density, _, _data), x = set_up("pooled"), exact_draws("pooled")[0]
    sweep.place_state(x, block, density)
    normal, prior, size = block.gaussian, block.state.prior, block.state.q.size
    own, shared, ls = np.exp(x[-3:])
    unit = block_diag(dense.correlation(KNOTS, NU, ls), 100)
    covariance = np.kron(shared**2 + own**2 * np.diag([1, 1, 0]), unit)
    design = block_diag(*normal.design, np.zeros((0, KNOTS + 1)))
    expected = np.linalg.inv(np.linalg.inv(covariance) + design.T @ design)

    assert gaussian.condition(normal, prior)
    found = np.zeros((size, size))
    for vector, out in zip(np.eye(size), found, strict=True):
        gaussian.multiply(normal, prior, vector, out)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    mean = expected @ design.T @ normal.observations.ravel()
    np.testing.assert_allclose(normal.mean, mean, atol=1e-6)
