"""How often `fit`'s test of shape flags data with and without a misfit. No sampler is needed."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import pymc_shape as ps
from pymc_shape.fitting.building import build
from pymc_shape.fitting.misfit import FittedCurve, find_misfit
from pymc_shape.fitting.scatter import residual_map

DOSES, SPREAD = np.repeat(np.arange(8.0), 3), np.linspace(0, 7, 60)
RISE = np.repeat([1, 3, 8, 20, 45, 80, 100, 100], 3) / 1.5
NO_COLUMNS = dict.fromkeys(("trials", "exposure", "sigma", "weights"))


def misfits(x, curve, repeats, constraint="increasing", family="normal", **options):
    rng, found = np.random.default_rng(0), []
    draw = {
        "normal": lambda: rng.normal(curve),
        "poisson": lambda: rng.poisson(np.exp(curve)),
        "bernoulli": lambda: rng.binomial(1, expit(curve)),
        "gamma": lambda: rng.gamma(3, np.exp(curve) / 3),
    }[family]
    built = build(x, draw(), constraint, None, family, None, True, False, NO_COLUMNS, options)
    parameters = {"sigma": np.ones(1), "alpha": np.full(1, 3.0)}
    fitted = FittedCurve(
        built.predictor.terms[0].shape, 0, np.arange(x.size), x, curve, curve, parameters
    )
    for _ in range(repeats):
        built.seen.y[:] = draw()
        found.append(find_misfit(built.seen, [fitted]))
    return [misfit for misfit in found if misfit]


@pytest.mark.parametrize(
    ("x", "curve", "options", "fault", "place"),
    [
        (DOSES, RISE - 5 * (DOSES == 7), {}, "fall", 7),
        (DOSES, -5.0 * (DOSES == 3), {}, "fall", 3),
        (SPREAD, 20 * expit(2 * SPREAD - 5) - 5 * (SPREAD > 6.2), {}, "fall", 6.2),
        (DOSES, -5.0 * (DOSES == 2), {"constraint": "decreasing"}, "rise", 3),
        (DOSES, 6.0 * (DOSES == 4), {"constraint": "convex"}, "bend down", 4),
        (DOSES, 9.0 * (DOSES == 2) - 5 * (DOSES == 5), {"constraint": "peak"}, "rise", 6),
        (DOSES, DOSES, {"bounds": (None, 3)}, "lie above the upper bound", 7),
        (DOSES, 3 - 1.5 * (DOSES > 5), {"family": "poisson"}, "fall", 6),
    ],
)
def test_a_misfit_is_found_and_placed(x, curve, options, fault, place):
    found = misfits(x, curve, 30, **options)
    assert sum(m.fault == fault and m.ends[0] <= place <= m.ends[1] for m in found) >= 27


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "curve", "options"),
    [
        (DOSES, 0 * DOSES, {}),
        (DOSES, RISE, {}),
        (SPREAD[::2], 0 * SPREAD[::2], {}),
        (SPREAD, 50.0 * (SPREAD > 3), {}),
        (SPREAD, SPREAD, {"constraint": "convex"}),
        (DOSES, 0 * DOSES, {"constraint": "peak", "bounds": (0, None)}),
        (DOSES, 0 * DOSES, {"family": "poisson"}),
        (DOSES, 0 * DOSES, {"family": "gamma"}),
        (np.arange(200.0), np.full(200, -1.5), {"family": "bernoulli"}),
    ],
)
def test_data_with_the_shape_are_seldom_flagged(x, curve, options):
    assert len(misfits(x, curve, 100, **options)) <= stats.binom(100, 0.01).ppf(0.999)


@pytest.mark.parametrize("x", [DOSES, SPREAD, np.arange(300.0), np.r_[0, 0, 1:6]], ids=len)
def test_residuals_have_unit_variance_and_ignore_a_line(x):
    precisions = np.random.default_rng(0).lognormal(size=x.size)
    matrix = residual_map(1.0 * x, 2.0 * x + 1, precisions).toarray()
    np.testing.assert_allclose(matrix @ (2 * x + 1), 0, atol=1e-8)
    np.testing.assert_allclose(matrix**2 @ (1 / precisions), 1)


def test_shape_test_gives_the_p_value_and_the_range():
    rng, x = np.random.default_rng(0), np.repeat(np.arange(8.0), 60)
    chances = np.array([0.1, 0.2, 0.3, 0.5, 0.6, 0.6, 0, 0])[x.astype(int)]
    table = {"dose": x, "y": rng.binomial(1, chances), "site": np.tile(["p", "q"], 240)}
    found = ps.shape_test("dose", "y", "increasing", data=table, family="bernoulli", by="site")
    assert found.p_value < 0.005 and found.fault == "fall" and found.group in "pq"
    assert found.range[0] <= 5 and found.range[1] >= 6
    assert ps.shape_test(x, table["y"], "peak", family="bernoulli").p_value > 0.05
    assert ps.shape_test(x, x, "increasing") == (1.0, None, None, None)


def test_two_steps_are_monotone_but_no_sigmoid():
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).normal(expit(40 * x - 10) + expit(40 * x - 30), 0.1)
    assert ps.shape_test(x, y, "increasing").p_value > 0.05
    assert ps.shape_test(x, y, ("increasing", "sigmoid")).p_value < 0.005
    assert ps.shape_test(x[:100], y[:100], ("increasing", "sigmoid")).p_value > 0.05


def test_p_values_are_not_too_small_on_flat_data():
    rng = np.random.default_rng(0)
    found = [ps.shape_test(DOSES, rng.normal(0 * DOSES), "increasing").p_value for _ in range(60)]
    assert stats.kstest(found, "uniform", alternative="greater").pvalue > 0.001
    assert stats.kstest(np.square(found), "uniform", alternative="greater").pvalue < 0.001
