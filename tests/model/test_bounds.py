"""Bounds beside curvature or a turn, anchors beside bounds, and extrapolation."""

import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from handmade import MARGINS, PAIRS, as_function, random_trace, shape_of, valid_coefficients
from scipy import stats
from small_curve import HIGH, KNOTS, LOW, UNEVEN, X, at_random_coefficients, build, limits
from small_curve import dense as dense_formula

import pymc_shape as ps

INSIDE, POINTS = np.linspace(LOW, HIGH, 201), np.array([4.0, 10, 13.1, 22.7, 30, 41])
every_margin = pytest.mark.parametrize(("constraint", "bounds"), MARGINS, ids=str)
both_priors = pytest.mark.parametrize("plateaus", [False, True], ids=["walls", "plateaus"])


def assert_shape(constraint, values):
    step = np.diff(values)
    signed = {"increasing": step, "decreasing": -step}
    signed |= {"convex": np.diff(step), "concave": -np.diff(step)}
    for name in set(np.atleast_1d(constraint)).intersection(signed):
        assert signed[name].min() > -1e-13, name


@every_margin
@both_priors
def test_the_extreme_lies_its_margin_inside_the_bound(constraint, bounds, plateaus):
    model, f = build(constraint, bounds, plateaus=plateaus, knots=UNEVEN)
    (lower, upper), bend = limits(bounds), np.atleast_1d(constraint)[-1]
    holds_lower = upper == np.inf or (lower > -np.inf and bend == "concave")
    for seen, values in at_random_coefficients(model, ps.evaluate(f, INSIDE), count=4):
        free_slope = seen[KNOTS]
        seen = np.maximum(seen, 0)
        if constraint in ("convex", "concave"):
            seen[KNOTS] = free_slope
        raw = dense_formula(constraint, seen[:-1], INSIDE[::20], UNEVEN)
        raw += lower + seen[-1] - raw.min() if holds_lower else upper - seen[-1] - raw.max()
        expected = np.clip(raw, lower, upper) if plateaus else raw
        np.testing.assert_allclose(values[::20], expected, atol=1e-12)
        if not plateaus:  # Then the walls must hold the far bound, without any clipping.
            assert lower - 1e-12 <= raw.min() and raw.max() <= upper + 1e-12
        assert_shape(constraint, values)


@pytest.mark.parametrize(("constraint", "bounds"), MARGINS[::3] + MARGINS[-3:], ids=str)
def test_gradients_match_differences(constraint, bounds):
    model, f = build(constraint, bounds, plateaus=True, knots=UNEVEN)
    rng, coefficients = np.random.default_rng(0), model["f_coef"]
    total = f @ rng.normal(size=X.size)
    function = as_function([coefficients], [total, pt.grad(total, coefficients)])
    for _ in range(6):
        point = valid_coefficients(shape_of(model), rng)
        steps = 1e-6 * np.eye(point.size)
        expected = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(function(point)[1], expected, atol=1e-6)


def test_a_curve_that_touches_its_bound_keeps_its_slope_there():
    options = {"bounds": (0.1, None), "plateaus": True, "size": (1, 50)}
    draws = np.random.default_rng(0).random((1, 50, 9)) * np.r_[np.ones(8), -1]
    idata = random_trace(X, ("decreasing", "convex"), coefficients=draws, **options)[1]
    np.testing.assert_allclose(ps.predict(idata, "f", HIGH), 0.1)
    assert (ps.predict(idata, "f", HIGH, 1) < 0).all()
    assert (ps.predict(idata, "f", HIGH + 1, 1) == 0).all()


def test_one_bound_leaves_the_prior_normalised_and_untilted():
    options = {"amplitude": 2, "n_knots": 5, "ls": 0.4}
    plain = ps.ConstrainedGP.dist(PAIRS[1], **options)
    bounded = ps.ConstrainedGP.dist(PAIRS[1], bounds=(None, 3), **options)
    value = np.array([1, 2, 1.5, 0.3, 0.2, 4, 7])
    gap = as_function([], pm.logp(bounded, value) - pm.logp(plain, value[:-1]))()
    assert gap == pytest.approx(stats.halfnorm(scale=20).logpdf(7))
    margins = pm.draw(bounded, 1000, random_seed=0, mode="FAST_COMPILE")[None, :, -1]
    assert dense.error_in_mcse(margins, stats.halfnorm(scale=20).mean()) < dense.LIMIT


@pytest.mark.parametrize("constraint", ["increasing", "decreasing", *PAIRS], ids=str)
@pytest.mark.parametrize("anchor", [LOW, HIGH])
@both_priors
def test_an_anchor_takes_the_place_of_the_offset(constraint, anchor, plateaus):
    sinks = ("increasing" in constraint) == (anchor == HIGH)
    options = {"anchor": anchor, "level": float(sinks), "plateaus": plateaus, "knots": UNEVEN}
    if plateaus and ("concave" if sinks else "convex") in constraint:
        with pytest.raises(ValueError, match=r"would clip the curve.*Drop `plateaus`"):
            build(constraint, (0, 1), **options)
        return
    model, f = build(constraint, (0, 1), **options)
    assert shape_of(model).size == KNOTS + isinstance(constraint, tuple)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    for coefficients, values in at_random_coefficients(model, ps.evaluate(f, INSIDE), count=3):
        raw = dense_formula(constraint, np.maximum(coefficients, 0), INSIDE[::20], UNEVEN)
        raw += sinks - raw[-(anchor == HIGH)]
        np.testing.assert_allclose(
            values[::20], np.clip(raw, 0, 1) if plateaus else raw, atol=1e-12
        )
        assert_shape(constraint, values)


@pytest.mark.parametrize(
    ("constraint", "options", "message"),
    [
        ("peak", {"bounds": (0, 1)}, "only a lower bound"),
        ("convex", {"bounds": (0, None)}, "only an upper bound"),
        ("decreasing", {"bounds": (0, 1), "anchor": 20, "level": 1}, "an end of the domain"),
        ("decreasing", {"bounds": (0, 1), "anchor": LOW, "level": 0}, "moves away from"),
        ("decreasing", {"bounds": (0, 1), "anchor": LOW, "level": 2}, "`level` is 2"),
        ("decreasing", {"bounds": (0, 1), "anchor": LOW, "level": pt.scalar()}, "one number"),
        ("peak", {"bounds": (0, None), "anchor": LOW}, "sets its own level"),
        ("increasing", {"extrapolate": "constant"}, "'linear' or 'flat'"),
    ],
)
def test_impossible_requests_are_refused(constraint, options, message):
    with pytest.raises(ValueError, match=message):
        build(constraint, **options)


@pytest.mark.parametrize(
    ("constraint", "options"),
    [
        ("convex", {"extrapolate": "flat", "domain": (12, 28)}),
        ("peak", {"extrapolate": "flat", "bounds": (0, None), "plateaus": True}),
        (PAIRS[2], {"bounds": (0, 1), "plateaus": True, "anchor": LOW, "level": 1}),
    ],
    ids=str,
)
def test_a_trace_gives_the_curve_that_the_model_did(constraint, options):
    model, idata = random_trace(X, constraint, **options)
    outputs = [model["f"], *(ps.evaluate(model["f"], POINTS, k) for k in (0, 1))]
    point = [idata["posterior"][variable.name].values[0, 0] for variable in model.free_RVs]
    f, *expected = as_function(model.free_RVs, outputs)(*point)
    found = [ps.predict(idata, "f", POINTS, k)[0, 0] for k in (0, 1)]
    np.testing.assert_allclose(found, expected, atol=1e-12)
    if "level" in model.named_vars:
        assert f.mean() == pytest.approx(idata["posterior"]["level"].values[0, 0])


@pytest.mark.parametrize("rule", ["flat", "linear"])
def test_predict_can_override_the_extrapolation(rule):
    idata = random_trace(X, "convex", extrapolate=rule)[1]
    value, slope = (ps.predict(idata, "f", HIGH, k).values for k in (0, 1))
    expected = {"flat": value, "linear": value + 5 * slope}
    for asked in (None, *expected):
        found = ps.predict(idata, "f", HIGH + 5, extrapolate=asked)
        np.testing.assert_allclose(found, expected[asked or rule])
    assert not ps.predict(idata, "f", [0, 50], 1, extrapolate="flat").any()


@pytest.mark.parametrize("constraint", ["peak", "valley", "convex", "concave"])
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.filterwarnings("ignore:.*give NaN")
def test_each_side_is_inverted_as_a_search_would(constraint, side):
    draws = abs(np.random.default_rng(0).normal(size=(2, 20, KNOTS + 1)))
    draws[..., -1] -= 0.7
    draws = draws[..., : KNOTS + (constraint in ("convex", "concave"))]
    idata = random_trace(X, constraint, knots=UNEVEN, size=(2, 20), coefficients=draws)[1]
    grid = np.linspace(LOW, HIGH, 8001)
    curves = ps.predict(idata, "f", grid).values.reshape(40, -1)
    up = 1 if constraint in ("peak", "concave") else -1
    at_zero = ps.invert(idata, "f", 0, side=side).values.ravel()
    halfway = ps.invert(idata, "f", fraction=0.5, side=side).values.ravel()
    for curve, *found in zip(up * curves, at_zero, halfway, strict=True):
        turn = curve.argmax()
        part = slice(turn + 1) if side == "left" else slice(turn, None)
        rising = curve[part] * (1 if side == "left" else -1)
        for x, target in zip(found, (0, rising[[0, -1]].mean()), strict=True):
            if rising.size > 1 and rising[0] <= target <= rising[-1]:
                assert x == pytest.approx(grid[part][np.argmax(rising >= target)], abs=0.01)
            else:
                assert np.isnan(x)
    assert np.isfinite(at_zero).sum() > 5


def test_side_is_for_curves_that_turn():
    with pytest.raises(ValueError, match="never turns"):
        ps.invert(random_trace(X, "increasing")[1], "f", 0, side="left")
    with pytest.raises(ValueError, match="side='left' or side='right'"):
        ps.invert(random_trace(X, "peak")[1], "f", 0)
