"""predict, invert and plot_curve, on traces made by hand."""

import matplotlib.dates
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from handmade import (
    SHAPES,
    as_function,
    dataset,
    from_groups,
    make_trace,
    random_trace,
    with_posterior,
)
from matplotlib.figure import Figure
from scipy.special import expit

import pymc_shape as ps

X = np.array([30, 10, 12.5, 14, 21, 26.2])
POINTS = np.array([4.0, 10, 13.1, 22.7, 30, 41])
MONOTONE = [(c, b) for c, b in SHAPES if "creasing" in str(c)]
LEVELS = ["none", "low", "mid", "high"]
DOSES = pd.Series(pd.Categorical(["high", "none", "low"], LEVELS, ordered=True), name="dose")


@pytest.fixture(scope="module")
def idata():
    return random_trace(pd.Series(X, name="age"), "increasing", size=(3, 8))[1]


@pytest.fixture
def ax():
    return Figure().subplots()


def straight(x, **options):
    """A trace in which every draw rises in a straight line from 0 to 1."""
    start = x.min()
    return random_trace(x, "increasing", coefficients=1.0, level=0, anchor=start, **options)[1]


@pytest.mark.parametrize(("constraint", "bounds"), SHAPES, ids=str)
@pytest.mark.parametrize("plateaus", [False, True])
def test_predict_agrees_with_the_model(constraint, bounds, plateaus):
    model, idata = random_trace(X, constraint, bounds=bounds, plateaus=plateaus)
    orders = range(model["f_coef"].owner.op.shape.max_derivative + 1)
    function = as_function(model.free_RVs, [ps.evaluate(model["f"], POINTS, k) for k in orders])
    predicted = np.array([ps.predict(idata, "f", POINTS, k) for k in orders])
    for at in np.ndindex(2, 5):
        point = [idata["posterior"][variable.name].values[at] for variable in model.free_RVs]
        np.testing.assert_allclose(predicted[:, *at], function(*point), atol=1e-12)


def test_predict_dimensions(idata):
    grid = ps.predict(idata, "f")
    assert grid.dims == ("chain", "draw", "x") and grid.name == "f"
    assert (grid.x[0], grid.x[-1]) == (10, 30)
    assert ps.predict(idata, "f", 12).dims == ("chain", "draw")
    assert ps.predict(idata, "f", [12]).shape == (3, 8, 1)
    assert ps.predict(idata, "f", [20, 12, 20]).x.values.tolist() == [20, 12, 20]


@pytest.mark.parametrize(
    "select",
    [
        lambda d: d.isel(draw=slice(1, None, 3)),
        lambda d: d.sel(chain=[2, 0]),
        lambda d: d.sel(chain=1),
        lambda d: d.isel(draw=4),
        lambda d: d.isel(chain=0, draw=4),
        lambda d: d.stack(sample=("chain", "draw")),
        lambda d: d.stack(sample=("chain", "draw")).isel(sample=[17, 3]),
        lambda d: d.transpose(..., "draw", "chain"),
    ],
    ids=["thin", "chains", "chain", "draw", "single", "stack", "subsample", "transposed"],
)
def test_selecting_draws_commutes(idata, select, ax):
    part = with_posterior(idata, select)
    for call in (lambda i: ps.predict(i, "f", POINTS), lambda i: ps.invert(i, "f", fraction=[0.3])):
        assert call(part).identical(select(call(idata)).transpose(*call(part).dims))
    ps.plot_curve(part, "f", ax=ax)


def test_many_draws_are_worked_through_in_blocks(idata, monkeypatch):
    whole = ps.predict(idata, "f", POINTS, 1), ps.invert(idata, "f", fraction=[0.2, 0.9])
    monkeypatch.setattr("pymc_shape.posterior.traces._BLOCK_SIZE", 35)
    assert whole[0].identical(ps.predict(idata, "f", POINTS, 1))
    assert whole[1].identical(ps.invert(idata, "f", fraction=[0.2, 0.9]))


def test_level_from_data_or_an_expression_in_the_prior_group_of_a_nested_model():
    with pm.Model() as model, pm.Model("sub"):
        options = {"amplitude": 1, "n_knots": 3}
        ps.ConstrainedGP("f", X, "increasing", level=pm.Data("known", 7.0), **options)
        ps.ConstrainedGP("g", X, "increasing", level=2 * pm.Normal("half"), **options)
    ones = np.ones((1, 2, 3))
    draws = {"sub::f_coef": ones, "sub::g_coef": ones, "sub::g_curve_level": [[4.0, 6.0]]}
    idata = make_trace(model, draws, group="prior")
    for name, levels in (("sub::f", [7, 7]), ("sub::g", [4, 6])):
        np.testing.assert_allclose(ps.predict(idata, name, X, group="prior").mean("x")[0], levels)
    with pytest.raises(ValueError, match=r"`group` is 'posterior'.*\['prior'\]"):
        ps.predict(idata, "sub::f")


@pytest.mark.parametrize(("link", "undo"), [("logit", expit), ("log", np.exp), ("identity", abs)])
def test_response_undoes_the_link(link, undo):
    level = {"level": 50} if link == "identity" else {}
    idata = random_trace(X, "convex", link=link, **level)[1]
    points, step = POINTS + 0.1, 1e-5
    np.testing.assert_allclose(ps.predict(idata, "f", response=True), undo(ps.predict(idata, "f")))
    for order in (1, 2):
        above, below = (
            ps.predict(idata, "f", points + shift, order - 1, response=True).values
            for shift in (step, -step)
        )
        derivative = ps.predict(idata, "f", points, order, response=True)
        np.testing.assert_allclose(derivative, (above - below) / (2 * step), atol=1e-7)


@pytest.mark.filterwarnings("ignore:.* give NaN")
@pytest.mark.parametrize(
    ("constraint", "options"),
    [
        *[(c, {"bounds": b, "plateaus": p}) for c, b in MONOTONE for p in (False, True)],
        ("increasing", {"sharpness": 1}),
        (("decreasing", "convex"), {"sharpness": 1}),
    ],
    ids=str,
)
def test_invert_matches_a_search_on_a_fine_grid(constraint, options):
    idata = random_trace(X, constraint, size=(2, 20), **options)[1]
    sign, grid = (1 if "increasing" in constraint else -1), np.linspace(10, 30, 4001)
    values = sign * ps.predict(idata, "f", grid).values[:, :, None, :]

    def search(targets):
        reached = values >= targets[..., None]
        found = reached.any(-1) & (values[..., 0] <= targets)
        return np.where(found, grid[reached.argmax(-1)], np.nan)

    y, fractions = np.array([-1, -0.2, 0.1, 0.5, 0.8, 2]), np.array([0.1, 0.5, 0.97])
    change = values[..., -1] - values[..., 0]
    by_fraction = search(np.where(change > 0, values[..., 0] + fractions * change, np.nan))
    assert np.isfinite(by_fraction).any() and np.isfinite(search(sign * y)).any()
    spacing = 1.001 * (grid[1] - grid[0])
    np.testing.assert_allclose(ps.invert(idata, "f", y), search(sign * y), atol=spacing)
    np.testing.assert_allclose(ps.invert(idata, "f", fraction=fractions), by_fraction, atol=spacing)


def test_invert_is_exact_and_gives_the_start_of_a_plateau():
    coefficients = np.array([-1, -1, 0.7, -1, -1, 0.7, -1, -1, -1])
    options = {"n_knots": 9, "plateaus": True, "coefficients": coefficients, "level": 0.3}
    idata = random_trace([0, 3, 8], "increasing", **options)[1]
    found = ps.invert(idata, "f", fraction=[0, 0.25, 0.5, 1])
    assert found.dims == ("chain", "draw", "fraction")
    np.testing.assert_allclose(found[0, 0], [0, 2, 3, 6], atol=1e-6)
    y = float(ps.predict(idata, "f", 4.6)[0, 0])
    assert ps.invert(idata, "f", y).dims == ("chain", "draw")
    np.testing.assert_allclose(ps.invert(idata, "f", y), 4.6, rtol=1e-13)


def test_invert_counts_the_draws_that_do_not_get_there():
    slopes = np.array([1.0, 4.0, 6.0, -1.0]).reshape(1, 4, 1)
    options = {"size": (1, 4), "coefficients": slopes, "level": 0, "anchor": 0, "plateaus": True}
    idata = random_trace([0, 1], "increasing", **options)[1]
    with pytest.warns(UserWarning, match="2 of 4 draws .* inside the domain") as caught:
        np.testing.assert_allclose(ps.invert(idata, "f", 3)[0], [np.nan, 0.75, 0.5, np.nan])
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.warns(UserWarning, match="4 of 4 draws"):
        assert ps.invert(idata, "f", -1).isnull().all()
    with pytest.warns(UserWarning, match="1 of 4 draws .* no change"):
        np.testing.assert_allclose(ps.invert(idata, "f", fraction=0.5)[0], [0.5, 0.5, 0.5, np.nan])


@pytest.mark.parametrize(("link", "undo"), [("logit", expit), ("log", np.exp)])
def test_invert_on_the_response_scale(link, undo):
    idata = straight(np.array([0, 1]), link=link)
    np.testing.assert_allclose(ps.invert(idata, "f", undo(0.3), response=True), 0.3)
    halfway = ps.invert(idata, "f", fraction=0.5, response=True)
    np.testing.assert_allclose(undo(halfway), (undo(0) + undo(1)) / 2)
    with pytest.raises(ValueError, match="`y` holds 0, which the response never reaches"):
        ps.invert(idata, "f", 0, response=True)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_dates(zone, unit, ax):
    x = pd.Series(pd.to_datetime(["2020-01-01", "2020-01-11"]).as_unit(unit).tz_localize(zone))
    idata, middle = straight(x), pd.Timestamp("2020-01-06", tz=zone)
    assert ps.predict(idata, "f").indexes["x"][[0, -1]].tolist() == x.tolist()
    np.testing.assert_allclose(ps.predict(idata, "f", "2020-01-06"), 0.5)
    np.testing.assert_allclose(ps.predict(idata, "f", middle, 1), 0.1)
    far = pd.Timestamp("2071-05-06 07:08:09.123456789", tz=zone)
    assert ps.predict(idata, "f", [middle, far]).sel(x=far).dims == ("chain", "draw")

    error = ps.invert(idata, "f", 0.5).values - middle.to_datetime64()
    assert abs(error).max() < np.timedelta64(1, "us")
    with pytest.warns(UserWarning, match="2020-01-01"):
        assert np.isnat(ps.invert(idata, "f", 2).values).all()

    ps.plot_curve(idata, "f", data=(x, [0, 1]), ax=ax).figure.draw_without_rendering()
    ticks = dict(zip(ax.get_xticks(), ax.get_xticklabels(), strict=True))
    assert ticks[matplotlib.dates.date2num(middle + pd.Timedelta("1D"))].get_text() == "07"


def test_durations(ax):
    idata = straight(pd.Series(pd.to_timedelta([0, 10], unit="h"), name="wait"))
    np.testing.assert_allclose(ps.predict(idata, "f", pd.Timedelta("1h")), 0.1)
    error = ps.invert(idata, "f", 0.5).values - np.timedelta64(5, "h")
    assert abs(error).max() < np.timedelta64(1, "us")
    ps.plot_curve(idata, "f", ax=ax)
    assert ax.get_xlabel() == "wait (hours)"
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(10)


def test_ordered_categories(ax):
    idata = straight(DOSES)
    grid = ps.predict(idata, "f")
    assert grid.x.values.tolist() == LEVELS
    np.testing.assert_allclose(grid.sel(x="mid"), 2 / 3)
    np.testing.assert_allclose(ps.predict(idata, "f", "low"), 1 / 3)
    assert ps.invert(idata, "f", [0, 1 / 3, 0.5])[0, 0].values.tolist() == ["none", "low", "mid"]
    ps.plot_curve(idata, "f", data=(DOSES, [1, 0, 0.3]), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == LEVELS


def test_plot_shows_the_mean_the_band_and_the_data(idata, ax):
    assert ps.plot_curve(idata, "f", prob=0.5, data=([11, 12, 13], [1, None, 3]), ax=ax) is ax
    x, mean = ax.lines[0].get_data()
    np.testing.assert_allclose(mean, ps.predict(idata, "f", x).mean(("chain", "draw")))
    band, points = ax.collections
    corners = band.get_paths()[0].vertices
    at_end = np.unique(corners[corners[:, 0] == 30, 1])
    np.testing.assert_allclose(at_end, ps.predict(idata, "f", 30).quantile([0.25, 0.75]))
    assert points.get_offsets().tolist() == [[11, 1], [13, 3]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "f")
    assert ps.plot_curve(idata, "f", derivative=1, ax=ax).get_ylabel() == "slope of f"
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_plot_warns_of_data_beside_a_curve_on_the_link_scale(ax):
    idata, data = straight(X, link="logit"), ([12], [0.5])
    with pytest.warns(UserWarning, match="response=True"):
        assert "logit" in ps.plot_curve(idata, "f", data=data, ax=ax).get_ylabel()
    ps.plot_curve(idata, "f", data=data, response=True, ax=ax)
    assert ax.get_ylabel() == "outcome (probability)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: ps.predict(i, "g"), r"`name` is 'g'.*\['f'\]"),
        (lambda i: ps.predict(i, [1, 2]), "`name` is a list"),
        (lambda i: ps.predict(i, "f", group="prior"), "`group` is 'prior'"),
        (lambda i: ps.predict(i, "f", derivative=2), "`derivative` is 2"),
        (lambda i: ps.predict(i, "f", [1, np.nan]), "`x` is missing"),
        (lambda i: ps.predict(i, "f", []), "`x` is empty"),
        (lambda i: ps.predict(i, "f", ["1,5"]), "'1,5'"),
        (lambda i: ps.predict(i, "f", np.ones((2, 2))), "one-dimensional"),
        (lambda i: ps.predict(i, "f", response=True), "did not come from `fit`"),
        (lambda i: ps.predict(i, "f", response="yes"), "`response` is 'yes'"),
        (lambda i: ps.invert(i, "f"), "both missing"),
        (lambda i: ps.invert(i, "f", 1, fraction=0.5), "both given"),
        (lambda i: ps.invert(i, "f", fraction=50), "`fraction` holds 50"),
        (lambda i: ps.invert(i, "f", np.nan), "`y` is missing"),
        (lambda i: ps.plot_curve(i, "f", prob=95), "`prob` is 95"),
        (lambda i: ps.plot_curve(i, "f", data=X), "not a pair"),
        (lambda i: ps.plot_curve(i, "f", data=(X, X[1:])), "6 values of x and 5 of y"),
    ],
)
def test_bad_argument_is_refused(idata, call, message):
    with pytest.raises(ValueError, match=message):
        call(idata)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop_vars("f_coef"), "needs the variable 'f_coef'.*var_names"),
        (lambda d: d.drop_vars("level"), "needs the variable 'level'.*var_names"),
        (lambda d: d.isel(f_coef_dim_0=slice(3)), "has 7 coefficients"),
        (lambda d: d.isel(draw=slice(0)), "no draws"),
        (lambda d: d.where(d.draw > 0), "missing or infinite draws"),
    ],
)
def test_incomplete_trace_is_refused(idata, change, message):
    with pytest.raises(ValueError, match=message):
        ps.predict(with_posterior(idata, change), "f")


def test_trace_without_its_record_is_refused(idata):
    with pytest.raises(ValueError, match=r"no record of the curve 'f'.*constant_data"):
        ps.predict(from_groups(posterior=dataset(idata, "posterior")), "f")
    with pytest.raises(TypeError, match="not one of its groups"):
        ps.predict(idata["posterior"], "f")


@pytest.mark.parametrize("constraint", ["convex", "peak"])
def test_invert_refuses_a_curve_that_is_not_monotone(constraint):
    with pytest.raises(
        ValueError, match=f"a {constraint} curve, which is monotone only on each side"
    ):
        ps.invert(random_trace(X, constraint)[1], "f", 0)


@pytest.mark.parametrize("function", [ps.predict, ps.invert])
def test_oversized_request_is_refused(function):
    idata = straight(X, size=(4, 1000))
    with pytest.raises(ValueError, match=r"1,000,000 values.*4,000 draws.*32\.0 GB.*thin"):
        function(idata, "f", np.linspace(0, 1, 10**6))
