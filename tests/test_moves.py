"""Each move, on its own, leaves a small known target invariant.

Exact draws of the target come from dense rejection sampling. After some moves from each, no
statistic may have shifted by more than its standard error allows, though the draws have changed.
x is laid out as the coefficients, a rider, log amplitude and log length scale.
"""

from functools import cache

import dense
import numba
import numpy as np
import pytest

from pymc_shape.linalg.jit import callback
from pymc_shape.moves import sweep
from pymc_shape.moves.assembly import CurvePlan, Plan, ThetaPlan, build_chain, set_stand_in
from pymc_shape.prior.shapes import parse_shape

KNOTS, NU, COUNT = 4, 1.5, 12_000
CASES = {
    "walls": ("increasing", {}),
    "slope": (("increasing", "convex"), {}),
    "plateaus": (("increasing", "convex"), {"plateaus": True}),
    "bounds": ("increasing", {"bounds": (-1, 1)}),
    "box": ("bounded", {"bounds": (-1, 1)}),
    "soft": ("increasing", {"sharpness": 3.0, "normalize": False}),
}


@numba.njit
def likelihood(x, size, floor):
    """At most 0, far from Gaussian, and dependent on the amplitude as well."""
    seen = np.maximum(x[:size], floor)
    first = seen[0] + seen[1] + 0.1 * seen[KNOTS:].sum() + 0.3 * x[size] - 1.0
    second = seen[2] - seen[3] + 0.2 * x[size + 1]
    return -2.0 * np.log1p(first**2) - second**2 - 0.5 * x[size] ** 2


@numba.njit
def call_likelihood(x, data, out, gradient):
    size, floor, power = numba.carray(data, 3, np.float64)
    size = int(size)
    point = numba.carray(x, size + 3).copy()
    out[0] = power * likelihood(point, size, floor)
    for i in range(size + 1 if gradient else 0):
        point[i] += 1e-6
        out[1 + i] = (power * likelihood(point, size, floor) - out[0]) / 1e-6
        point[i] -= 1e-6


def value_function(x, data, out):
    call_likelihood(x, data, out, False)


def gradient_function(x, data, out):
    call_likelihood(x, data, out, True)


def hyper_function(x, data, out):
    size, _, power = numba.carray(data, 3, np.float64)
    size = int(size)
    out[4] = np.exp(0.7 * x[size])  # The noise, which the stand-in may follow.
    out[0] = -0.5 * power * ((x[size + 1] / 0.5) ** 2 + ((x[size + 2] + 0.7) / 0.8) ** 2)
    out[1], out[2], out[3] = np.exp(x[size + 1]), NU, np.exp(x[size + 2])


@cache
def compiled():
    return [callback(f) for f in (value_function, gradient_function, hyper_function)]


def support_of(case, **changes):
    constraint, options = CASES[case]
    return parse_shape(constraint, n_knots=KNOTS, **options | changes).support


@cache
def exact_draws(case):
    support, rng, found = support_of(case), np.random.default_rng(0), []
    lags = abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS))) / (KNOTS - 1)
    while sum(map(len, found)) < COUNT:
        theta = rng.normal([0, -0.7], [0.5, 0.8], (100_000, 2))
        scaled = np.sqrt(3) * lags / np.exp(theta[:, 1, None, None])
        roots = np.linalg.cholesky((1 + scaled) * np.exp(-scaled) + 1e-8 * np.eye(KNOTS))
        knots, again = np.empty((len(theta), KNOTS)), np.ones(len(theta), bool)
        while again.any():
            white = rng.standard_normal((again.sum(), KNOTS))
            knots[again] = np.einsum("nij,nj->ni", roots[again], white)
            again = (knots < 0).any(axis=1) & support.normalized
        extra = rng.standard_normal((len(theta), support.size - KNOTS))
        amplitude = np.exp(theta[:, :1])
        values = np.hstack([amplitude * knots, (support.extra_sd or 10 * amplitude) * extra])
        if np.isfinite(support.sharpness):
            inside = (values > rng.logistic(0, 1 / support.sharpness, values.shape)).all(axis=1)
        else:
            inside = ((values > support.lower) & (values < support.upper)).all(axis=1)
            inside &= values @ support.rise < support.top
        x = np.hstack([values, rng.standard_normal((len(theta), 1)), theta])[inside]
        floor = 0.0 if support.rectified else -np.inf
        weights = [likelihood(row, support.size, floor) + row[-3] ** 2 / 2 for row in x]
        found.append(x[weights > -rng.standard_exponential(len(x))])
    return np.vstack(found)[:COUNT]


def drift(case, moves, *, rank=3, power=1.0, changes=None, adapted=True, noise=False, **settings):
    """The largest shift in standard errors, and the share of draws that moved."""
    support, before = support_of(case, **changes or {}), exact_draws(case)
    size, rng = support.size, np.random.default_rng(1)
    theta = [ThetaPlan(size + 1, felt=True, reshapes=False), ThetaPlan(size + 2, False, True)]
    rider = {"noise" if noise else "riders": [size]}
    plan = Plan([CurvePlan(support, 0, 1)], theta=theta, adapted=adapted, **rider)
    chain = build_chain(plan, before[0].copy(), size + 2, 5)
    data = np.array([size, 0.0 if support.rectified else -np.inf, power])
    chain.data = data.ctypes.data
    chain.value_function, chain.gradient_function, chain.hyper_function = (
        function.address for function in compiled()
    )
    chain.centre[size], chain.variance[size], chain.strides[:] = 0.4, 3.0, 0.5
    chain.curves[0].scale, chain.slopes[0] = 0, 1.0
    # A deliberately bad stand-in: it has nothing to do with the likelihood.
    rank *= adapted
    design = rng.normal(size=(rank, chain.size))
    design[:, KNOTS:size] /= 10
    set_stand_in(chain, design, rng.normal(size=rank))
    for name, value in settings.items():
        setattr(chain, name, value)
    after = np.empty_like(before)
    for start, end in zip(before, after, strict=True):
        chain.x[:] = start
        assert sweep.run(chain, moves, 4, 1, rng)
        end[:] = chain.x

    def statistics(x):
        x = np.arcsinh(x)
        pairs = np.triu_indices(x.shape[1])
        return np.hstack([x, x[:, pairs[0]] * x[:, pairs[1]], x > np.median(np.arcsinh(before), 0)])

    change = statistics(after) - statistics(before)
    errors = abs(change.mean(axis=0)) / (change.std(axis=0) / np.sqrt(COUNT) + 1e-9)
    return errors.max(), (abs(after - before) > 1e-9).any(axis=1).mean()


MOVES = {
    "slice": (sweep.ELLIPSE, {"slice_share": 1.0}),
    "slice without a stand-in": (sweep.ELLIPSE, {"slice_share": 1.0, "rank": 0}),
    "the paper's slice": (sweep.ELLIPSE, {"slice_share": 1.0, "adapted": False}),
    "quarter turn": (sweep.ELLIPSE, {"slice_share": 0.0, "turn_rate": 1.0}),
    "kicks": (sweep.ELLIPSE, {"slice_share": 0.0, "turn_rate": 0.0, "kick_step": 0.4}),
    "capped": (sweep.ELLIPSE, {"slice_share": 0.5, "turn_rate": 1.0, "max_reflections": 3}),
    "rider": (sweep.RIDERS, {}),
    "centred": (sweep.CENTRED, {}),
    "non-centred": (sweep.WHITENED, {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("move", MOVES)
def test_move_leaves_the_target_invariant(move, case):
    flags, settings = MOVES[move]
    error, moved = drift(case, flags, **settings)
    assert error < dense.LIMIT
    assert moved > 0.25


@pytest.mark.parametrize("case", ["walls", "plateaus"])
@pytest.mark.parametrize("move", ["slice", "kicks", "non-centred"])
@pytest.mark.parametrize("others", [0, sweep.RIDERS | sweep.CENTRED | sweep.WHITENED | sweep.JUMP])
def test_a_stand_in_that_follows_the_noise_leaves_the_target_invariant(others, move, case):
    flags, settings = MOVES[move]
    error, moved = drift(case, flags | others, noise=True, **settings)
    assert error < dense.LIMIT
    assert moved > 0.25


@pytest.mark.parametrize(("flags", "share"), [(sweep.RESCALE, 0.9), (sweep.JUMP, 0.25)])
def test_the_moves_for_plateaus_leave_the_target_invariant(flags, share):
    error, moved = drift("plateaus", flags)
    assert error < dense.LIMIT
    assert moved > share
    assert drift("plateaus", flags, power=2.0)[0] > dense.LIMIT


@pytest.mark.parametrize("move", MOVES)
def test_a_wrong_density_is_caught(move):
    flags, settings = MOVES[move]
    assert drift("walls", flags, power=2.0, **settings)[0] > dense.LIMIT


@pytest.mark.parametrize("flags", [sweep.CENTRED, sweep.WHITENED])
def test_a_dropped_normaliser_is_caught(flags):
    assert drift("walls", flags, changes={"normalize": False})[0] > dense.LIMIT
