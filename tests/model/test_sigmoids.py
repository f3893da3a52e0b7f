"""Sigmoids against a dense twin: their values, their gradients and their turns."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from fitted import fit
from handmade import as_function, curve_of, from_the_prior, hat_effects, hat_integrals

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X = np.linspace(0, 1, 23) ** 2
KNOTS = {"even": np.linspace(0, 1, 7), "uneven": np.array([0, 0.02, 0.1, 0.3, 0.4, 0.8, 1])}


def dense_sigmoid(coefficients, knots):
    """Increasing, from 0 at the first knot."""
    seen, even = np.maximum(coefficients, 0), np.linspace(0, 1, knots.size)
    scales = hat_effects(even, 0.5) / hat_effects(knots, 0.5)
    grown = np.array([hat_integrals(knots, 0, end) for end in knots]) @ (scales * seen[:-3])
    first, last = 0.05 * seen[-3:-1] * scales[[0, -1]] * np.diff(knots)[[0, -1]] / even[1]
    slopes = (
        0.05 * seen[-1] + np.minimum(first + grown, last + grown[-1] - grown) - min(first, last)
    )
    return np.array([hat_integrals(knots, 0, end) for end in X]) @ slopes


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("knots", KNOTS)
@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_values_and_gradients_are_the_dense_twins(direction, sign, knots, portable):
    with pm.Model() as model:
        ps.ConstrainedGP("f", X, (direction, "sigmoid"), amplitude=1, knots=KNOTS[knots], anchor=0)
    model, rng = ps.for_nuts(model) if portable else model, np.random.default_rng(0)
    weights, coefficients = rng.normal(size=X.size), model["f_coef"]
    function = as_function(
        [coefficients], [model["f"], pytensor.grad(model["f"] @ weights, coefficients)]
    )
    for point in rng.normal(0.5, 1, (8, 10)) * np.r_[np.ones(7), 10, 10, 10]:
        values, gradient = function(point)
        np.testing.assert_allclose(values, sign * dense_sigmoid(point, KNOTS[knots]), atol=1e-10)
        ahead, behind = (
            np.array([dense_sigmoid(point + d, KNOTS[knots]) for d in step * np.eye(10)])
            for step in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(gradient, sign * (ahead - behind) @ weights / 2e-6, atol=1e-6)


GROUPS = pd.Categorical(np.arange(X.size) % 2, range(3))
OPTIONS = {
    "plain": {},
    "walls": {"plateaus": False},
    "uneven": {"knots": np.linspace(0, 1, 20) ** 3},
    "bounds": {"bounds": (0, 2)},
    "bounds, walls": {"bounds": (0, 2), "plateaus": False},
    "pinned": {"bounds": (-0.3, 0.3), "anchor": 0, "level": 0},
    "independent": {"by": GROUPS},
    "pooled": {"by": GROUPS, "group_amplitude": 0.3},
    "pooled, bounds": {"by": GROUPS, "group_amplitude": 0.3, "bounds": (0, None)},
}


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
@pytest.mark.parametrize("case", OPTIONS)
def test_each_draw_steepens_up_to_its_turn_and_then_levels_off(case, direction, sign):
    with pm.Model() as model:
        ps.ConstrainedGP(
            "f", X, (direction, "sigmoid"), amplitude=5, **{"n_knots": 20} | OPTIONS[case]
        )
    idata, curve, t = from_the_prior(model), curve_of(model), np.linspace(0, 1, 191)
    slopes = sign * ps.predict(idata, "f", curve.from_unit(t), derivative=1).values.reshape(
        -1, t.size
    )
    turns = curve.to_unit(idata["posterior"]["f_turn"].values.reshape(-1, 1))
    changes, cell = np.diff(slopes), 1 / 19
    assert slopes.min() > -1e-9 and np.ptp(turns) > 0.2
    assert (
        changes[t[1:] < turns - cell].min() > -1e-9 and changes[t[:-1] > turns + cell].max() < 1e-9
    )
    values = ps.predict(idata, "f", [-3, 0.5, 4])
    assert curve.shape.bounds[0] <= values.min() and values.max() <= curve.shape.bounds[1]


def test_pooled_groups_of_one_size_make_the_shared_change():
    with pm.Model() as model:
        options = {"by": GROUPS, "group_amplitude": 1e-9, "knots": KNOTS["uneven"]}
        ps.ConstrainedGP("f", X, ("increasing", "sigmoid"), amplitude=5, **options)
    idata = from_the_prior(model)
    own, shared = (ps.predict(idata, "f", [0, 0.3, 1], shared=s).diff("x") for s in (False, True))
    assert abs(own.sum("x") - np.logaddexp(0, 4) / 4 * shared.sum("x")).max() < 1e-6
    assert abs(own - shared).max() > 0.1


def test_a_turn_cannot_be_given():
    with pm.Model(), pytest.raises(ValueError, match="only a 'peak' or a 'valley' takes one"):
        ps.ConstrainedGP("f", X, ("increasing", "sigmoid"), amplitude=1, turn=0.5)


@pytest.mark.slow
def test_straight_data_turn_at_either_end_in_every_chain():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 200)
    noise = rng.normal(0, 0.1, 100)
    y = 3 * x + np.r_[noise, -noise[::-1]]  # The same when turned end for end.
    idata = fit(x, y, ("increasing", "sigmoid"), draws=1000)
    late = idata["posterior"]["f_turn"].values > 0.5
    assert abs(late.mean(axis=1) - 0.5).max() < 0.1
    assert np.diff(late).mean() > 0.25
