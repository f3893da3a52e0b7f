"""What a curve is, given its coefficients: its shape, its level and its derivatives."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from handmade import SHAPES, as_function, shape_of, valid_coefficients
from small_curve import (
    HIGH,
    KNOTS,
    LOW,
    TURN,
    UNEVEN,
    WIDE,
    X,
    at_random_coefficients,
    build,
    dense,
    limits,
)

import pymc_shape as ps

every_shape = pytest.mark.parametrize(("constraint", "bounds"), SHAPES, ids=str)
both_priors = pytest.mark.parametrize("plateaus", [False, True], ids=["walls", "plateaus"])
both_spacings = pytest.mark.parametrize("knots", ["even", UNEVEN], ids=["even", "uneven"])


@every_shape
@both_priors
@both_spacings
def test_shape_holds_inside_and_outside_the_domain(constraint, bounds, plateaus, knots):
    model, f = build(constraint, bounds, plateaus=plateaus, knots=knots)
    lower, upper = limits(bounds)
    for coefficients, values in at_random_coefficients(model, ps.evaluate(f, WIDE), count=20):
        step, towards_turn = np.diff(values), np.sign(TURN - (WIDE[1:] + WIDE[:-1]) / 2)
        must_be_positive = {
            "increasing": step,
            "decreasing": -step,
            "convex": np.diff(step),
            "concave": -np.diff(step),
            "peak": towards_turn * step,
            "valley": -towards_turn * step,
            "bounded": np.zeros(1),
        }
        for name in np.atleast_1d(constraint):
            assert must_be_positive[name].min() > -1e-13
        assert lower <= values.min() and values.max() <= upper
        if bounds and not plateaus:  # Then the walls must hold the bounds, without any clipping.
            inside = np.linspace(LOW, HIGH, 7)
            unclipped = shape_of(model).bounded_level + dense(
                constraint, coefficients, inside, knots
            )
            assert lower - 1e-12 <= unclipped.min() and unclipped.max() <= upper + 1e-12


@every_shape
@both_priors
@both_spacings
def test_curve_matches_the_dense_formula(constraint, bounds, plateaus, knots):
    level = {} if bounds else {"level": 3.5}
    model, f = build(constraint, bounds, plateaus=plateaus, knots=knots, **level)
    for coefficients, values in at_random_coefficients(model, f):
        if plateaus and constraint != "bounded":
            signed = KNOTS + isinstance(constraint, tuple)
            coefficients[:signed] = np.maximum(coefficients[:signed], 0)
        expected = dense(constraint, coefficients, X, knots)
        if bounds:
            expected += np.mean([bound for bound in bounds if bound is not None])
            if plateaus:  # Without them, the walls alone must keep the curve in its bounds.
                expected = np.clip(expected, *limits(bounds))
        else:
            expected += 3.5 - expected.mean()
        np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize("constraint", ["decreasing", "convex", "peak"])
@pytest.mark.parametrize("anchor", [10, 18.3, 35])
@both_spacings
def test_curve_equals_level_at_its_anchor(constraint, anchor, knots):
    model, f = build(constraint, level=-2, anchor=anchor, knots=knots)
    for coefficients, (values, there) in at_random_coefficients(model, [f, ps.evaluate(f, anchor)]):
        assert there.shape == () and there == pytest.approx(-2, abs=1e-12)
        assert np.ptp(values - dense(constraint, coefficients, X, knots)) < 1e-12


@every_shape
@both_spacings
def test_curve_goes_on_straight_outside_the_domain(constraint, bounds, knots):
    model, f = build(constraint, bounds, knots=knots)
    ends, beyond = np.array([LOW, HIGH]), np.array([-7.0, 55.0])
    outputs = [ps.evaluate(f, ends), ps.evaluate(f, ends, 1), ps.evaluate(f, beyond)]
    for _, (value, slope, far) in at_random_coefficients(model, outputs):
        line = value + (constraint != "bounded") * slope * (beyond - ends)
        np.testing.assert_allclose(far, np.clip(line, *limits(bounds)), atol=1e-12)


@every_shape
@both_priors
@both_spacings
def test_derivatives_match_differences_and_the_gradient_in_x(constraint, bounds, plateaus, knots):
    model, f = build(constraint, bounds, plateaus=plateaus, knots=knots)
    points, step = np.array([3.3, 10.7, 15.1, 19.9, 24.4, 29.5, 37.0]), 1e-5
    x = pt.as_tensor(points)
    for order in range(1, shape_of(model).max_derivative + 1):
        above, below = (ps.evaluate(f, points + shift, order - 1) for shift in (step, -step))
        gradient = pt.grad(ps.evaluate(f, x, order - 1).sum(), x)
        outputs = [ps.evaluate(f, points, order), (above - below) / (2 * step), gradient]
        for _, (derivative, difference, pulled) in at_random_coefficients(model, outputs, 3):
            np.testing.assert_allclose(derivative, difference, atol=1e-8)
            np.testing.assert_allclose(derivative, pulled, atol=1e-12)


@pytest.mark.parametrize("constraint", ["increasing", "concave", ("decreasing", "convex"), "peak"])
@both_spacings
def test_gradients_in_coefficients_level_and_turn(constraint, knots):
    with pm.Model() as model:
        options = {"level": pm.Normal("level"), "n_knots": KNOTS, "knots": knots, "plateaus": True}
        f = ps.ConstrainedGP("f", X, constraint, amplitude=1, **options)
    rng = np.random.default_rng(2)
    total = (f + ps.evaluate(f, X + 3, 1)) @ rng.normal(size=X.size)
    function = as_function(model.free_RVs, [total, *pt.grad(total, model.free_RVs)])
    start = {"level": 0.3, "f_turn": 21.0, "f_coef": valid_coefficients(shape_of(model), rng)}
    point = [np.asarray(start[variable.name]) for variable in model.free_RVs]
    direction = [rng.normal(size=value.shape) for value in point]
    above, below = (
        function(*(p + step * d for p, d in zip(point, direction, strict=True)))[0]
        for step in (1e-6, -1e-6)
    )
    slope = sum(np.sum(g * d) for g, d in zip(function(*point)[1:], direction, strict=True))
    assert slope == pytest.approx((above - below) / 2e-6, abs=1e-7)


def test_plateaus_are_exactly_flat():
    model, f = build("increasing", plateaus=True)
    coefficients = np.array([1, 2, -1, -3, -0.1, 1, 1, 1])
    values = as_function([model["f_coef"]], ps.evaluate(f, np.linspace(16, 21, 50)))(coefficients)
    assert np.ptp(values) == 0


def test_relaxed_constraint_is_never_clipped():
    model, f = build("increasing", sharpness=5)
    values = as_function([model["f_coef"]], ps.evaluate(f, [LOW, HIGH]))(-np.ones(KNOTS))
    assert values[1] - values[0] == pytest.approx(-1)


def test_learned_turn_is_uniform_over_the_domain_and_is_where_the_curve_turns():
    model, f = build("peak", turn=None)
    turn = model["f_turn"]
    assert [float(end.data) for end in turn.owner.inputs[2:]] == [LOW, HIGH]
    values = as_function([model["f_coef"], turn], ps.evaluate(f, WIDE))(np.ones(KNOTS), 23.5)
    assert WIDE[values.argmax()] == pytest.approx(23.5)


def test_new_data_leave_the_domain_and_the_level_alone():
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", pm.Data("x", X), "increasing", amplitude=1, n_knots=KNOTS)
        new = np.array([15.0, 50.0])
        function = as_function([model["f_coef"]], [f, ps.evaluate(f, new)])
        coefficients = np.arange(1.0, KNOTS + 1)
        _, expected = function(coefficients)
        pm.set_data({"x": new})
    np.testing.assert_allclose(function(coefficients)[0], expected)


def test_level_is_the_mean_over_the_knots_when_x_is_random():
    with pm.Model() as model:
        x = pm.Normal("x", 20, 1, shape=3)
        f = ps.ConstrainedGP("f", x, "convex", amplitude=1, n_knots=KNOTS, domain=(10, 30), level=4)
        at_knots = ps.evaluate(f, np.linspace(LOW, HIGH, KNOTS))
    for _, values in at_random_coefficients(model, at_knots):
        assert values.mean() == pytest.approx(4)


def test_order_of_rows_does_not_matter():
    order = np.random.default_rng(3).permutation(X.size)
    (_, first), (_, second) = (
        next(at_random_coefficients(*build("convex", x=x))) for x in (X, X[order])
    )
    np.testing.assert_array_equal(first[order], second)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (0, 1e9), (1e9, 1), (1.7e9, 86_400)])
@pytest.mark.parametrize("knots", ["even", "auto"])
def test_units_of_x_do_not_matter(shift, scale, knots):
    def curve_and_slope(shift, scale):
        x = shift + scale * (X if knots == "even" else np.array([10, 10.5, 11, 12, 14, 30]))
        model, f = build("peak", x=x, turn=shift + scale * TURN, knots=knots)
        return next(at_random_coefficients(model, [f, scale * ps.evaluate(f, x, 1)]))[1]

    np.testing.assert_allclose(curve_and_slope(shift, scale), curve_and_slope(0, 1), atol=1e-7)
