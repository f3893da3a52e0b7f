"""A small target for the transitions, with exact draws by dense rejection sampling.

x is laid out as one curve's coefficients, a scalar, log amplitude and log length scale.
"""

from dataclasses import replace
from functools import cache

import numba
import numpy as np

from pymc_shape.numerics.prior.shapes import parse_shape
from pymc_shape.sampler.mcmc.log_density import LogDensity, ModelFunction

KNOTS, NU, COUNT = 4, 1.5, 12_000
N_HYPER_OUTPUTS = 5
CASES = {
    "walls": ("increasing", {}),
    "slope": (("increasing", "convex"), {}),
    "plateaus": (("increasing", "convex"), {"plateaus": True}),
    "unseen amplitude": (("increasing", "convex"), {"plateaus": True}),
    "read directly": (("increasing", "convex"), {"plateaus": True}),  # L sees negative values.
    "bounds": ("increasing", {"bounds": (-1, 1)}),
    "box": ("bounded", {"bounds": (-1, 1)}),
    "margin": (("increasing", "convex"), {"bounds": (0, None), "plateaus": True}),
    "margin and wall": (("increasing", "convex"), {"bounds": (-1, 2)}),
    "margin and clip": (("increasing", "convex"), {"bounds": (-1, 2), "plateaus": True}),
    "sigmoid": (("increasing", "sigmoid"), {"plateaus": True}),
    "soft": ("increasing", {"sharpness": 3.0, "normalize": False}),
}
UNSEEN = "unseen amplitude", "read directly"  # L ignores the amplitude, so walks may skip L.


@numba.njit
def likelihood(x, size, floor, tilt):
    """At most 0, far from Gaussian, and dependent on the amplitude unless `tilt` is 0."""
    seen = np.maximum(x[:size], floor)
    first = seen[0] + seen[1] + 0.1 * seen[KNOTS:].sum() + 0.3 * x[size] - 1.0
    second = seen[2] - seen[3] + tilt * x[size + 1]
    return -2.0 * np.log1p(first**2) - second**2 - 0.5 * x[size] ** 2


@numba.njit
def call_likelihood(x, data, out, gradient):
    size, floor, tilt, power = numba.carray(data, 4, np.float64)
    size = int(size)
    point = numba.carray(x, size + 3).copy()
    out[0] = power * likelihood(point, size, floor, tilt)
    for i in range(size + 1 if gradient else 0):
        point[i] += 1e-6
        out[1 + i] = (power * likelihood(point, size, floor, tilt) - out[0]) / 1e-6
        point[i] -= 1e-6


def value_function(x, data, out):
    call_likelihood(x, data, out, False)


def gradient_function(x, data, out):
    call_likelihood(x, data, out, True)


def hyper_function(x, data, out):
    size, _, _, power = numba.carray(data, 4, np.float64)
    size = int(size)
    out[4] = np.exp(0.7 * x[size])  # The noise, which the approximation may follow.
    out[0] = -0.5 * power * ((x[size + 1] / 0.5) ** 2 + ((x[size + 2] + 0.7) / 0.8) ** 2)
    out[1], out[2], out[3] = np.exp(x[size + 1]), NU, np.exp(x[size + 2])


@cache
def compiled():
    numbers = numba.types.CPointer(numba.float64)
    compile_function = numba.cfunc(numba.void(numbers, numba.types.voidptr, numbers))
    return [compile_function(f) for f in (value_function, gradient_function, hyper_function)]


@cache
def settings_of(case):
    """The likelihood's arguments after x."""
    support = support_of(case)
    return support.size, 0.0 if support.rectified[0] else -np.inf, 0.2 * (case not in UNSEEN)


@cache
def _data(case, power):
    return np.array([*settings_of(case), power])


def density_for(case, power=1.0):
    """With a `power` other than 1, it is deliberately wrong."""
    support, data = support_of(case), _data(case, power)
    functions = [ModelFunction(function.address) for function in compiled()]
    return LogDensity(*functions, True, data.ctypes.data, np.zeros(support.size + 5))


def support_of(case, **changes):
    constraint, options = CASES[case]
    support = parse_shape(constraint, n_knots=KNOTS, **options | changes).support
    return replace(support, rectified=support.rectified & (case != "read directly"))


def extra_sds(support, amplitude):
    fixed = np.arange(KNOTS, support.size) == support.size - bool(support.extra_sd)
    return np.where(fixed, support.extra_sd, 10 * amplitude)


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
        values = np.hstack([amplitude * knots, extra_sds(support, amplitude) * extra])
        if np.isfinite(support.sharpness):
            inside = (values > rng.logistic(0, 1 / support.sharpness, values.shape)).all(axis=1)
        else:
            inside = ((values > support.lower) & (values < support.upper)).all(axis=1)
            inside &= values @ support.rise < support.top
        x = np.hstack([values, rng.standard_normal((len(theta), 1)), theta])[inside]
        weights = [likelihood(row, *settings_of(case)) + row[-3] ** 2 / 2 for row in x]
        found.append(x[weights > -rng.standard_exponential(len(x))])
    return np.vstack(found)[:COUNT]


def largest_shift(before, after):
    """Over the entries, their products and their medians, in standard errors."""

    def statistics(x):
        x, pairs = np.arcsinh(x), np.triu_indices(x.shape[1])
        return np.hstack([x, x[:, pairs[0]] * x[:, pairs[1]], x > np.median(np.arcsinh(before), 0)])

    change = statistics(after) - statistics(before)
    return (abs(change.mean(axis=0)) / (change.std(axis=0) / np.sqrt(len(change)) + 1e-9)).max()
