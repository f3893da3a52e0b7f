"""`fit`'s knots, and the heights of their hats, follow a pilot of the curve."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from fitted import assert_converged, fit
from handmade import from_the_prior
from scipy.special import expit

import pymc_shape as ps
from pymc_shape.model.record import Record, record_of

X = np.linspace(0, 1, 200)
NOISE = np.random.default_rng(0).normal(size=X.size)
STEP = X / 5 + expit((X - 0.6) / 0.01)


def curve_of(*args, **options):
    return record_of(ps.build_model(*args, **options), "f").curve


@pytest.mark.parametrize("constraint", ["increasing", "decreasing", "peak", "valley"])
def test_knots_gather_where_the_curve_is_steep(constraint):
    y = STEP if constraint.endswith("ing") else np.minimum(STEP, 4 - 3.5 * X)
    y = y * (1 if constraint in ("increasing", "peak") else -1) + 0.002 * NOISE
    knots = curve_of(X, y, constraint).knots
    assert np.sum(abs(knots - 0.6) < 0.05) >= 9  # Even knots put five there.
    assert np.diff(knots).max() < 1 / 49 / 0.3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n_knots", [12, 50, 300])
def test_noisy_data_lower_the_hats_where_the_curve_levels_off(sign, n_knots):
    y, constraint = X / (X + 0.1) + 0.1 * NOISE, "increasing" if sign > 0 else "decreasing"
    curve = curve_of(X, sign * y, constraint, n_knots=n_knots)
    assert curve.heights[0] > 2 * curve.heights[-1]
    assert np.median(curve.knots) < 0.45


def test_noise_and_a_given_rule_move_no_knot():
    for curve in (curve_of(X, NOISE, "increasing"), curve_of(X, STEP, "increasing", knots="even")):
        assert curve.uneven_knots is None and curve.heights is None


def test_units_and_the_order_of_rows_do_not_matter():
    y, order = STEP + 0.01 * NOISE, np.random.default_rng(1).permutation(X.size)
    plain = curve_of(X, y, "increasing")
    other = curve_of(5 + 30 * X[order], 1e4 * y[order] - 7, "increasing")
    np.testing.assert_allclose(other.knots, 5 + 30 * plain.knots)
    np.testing.assert_allclose(other.heights, plain.heights)


def test_the_trace_keeps_the_heights():
    model = ps.build_model(X, STEP + 0.002 * NOISE, "increasing")
    idata, record = from_the_prior(model), record_of(model, "f")
    assert np.ptp(np.log(record.curve.heights)) > 1
    np.testing.assert_allclose(ps.predict(idata, "f", X), idata["posterior"]["f"], atol=1e-8)
    damaged = replace(record, curve=replace(record.curve, heights=(1.0, 2.0)))
    with pytest.raises(ValueError, match="heights"):
        Record.from_json(damaged.to_json(), "f")


@pytest.mark.parametrize("uneven", [False, True])
def test_a_trace_with_other_knots_is_refused_with_the_keyword_that_it_needs(uneven):
    y, knots = STEP + 0.002 * NOISE, np.linspace(0, 1, 50) ** 2 if uneven else "even"
    idata = from_the_prior(ps.build_model(X, y, "increasing", knots=knots))
    with pytest.raises(ValueError, match=r"knots=\[0.0, " if uneven else 'knots="even"'):
        pm.sample_posterior_predictive(idata, ps.build_model(X, y, "increasing"))


@pytest.mark.slow
def test_precise_data_with_a_steep_start():
    truth = 0.04 * expit((0.6 - X) / 0.01) + np.exp(-X / 0.03)
    idata = fit(X, truth + 0.001 * NOISE, "decreasing")
    assert_converged(idata)
    assert "noise_coef" not in idata["posterior"]
    error = idata["posterior"]["f"].mean(("chain", "draw")) - truth
    assert np.sqrt(np.mean(error**2)) < 0.0006


@pytest.mark.slow
def test_a_bathtub_of_risks_among_millions():
    age = np.arange(80.0)
    risk = 0.005 * np.exp(-2.5 * age) + 2e-4 * np.exp(-age / 4) + 4e-5 * np.exp(age / 11)
    died = np.random.default_rng(0).binomial(2_000_000, risk)
    idata = fit(age, died, "valley", family="binomial", trials=2_000_000)
    assert_converged(idata)
    found = ps.predict(idata, "f", age, response=True).mean(("chain", "draw"))
    assert abs(found / risk - 1).max() < 0.15
