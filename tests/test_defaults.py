"""Ordinary calls with nothing but the defaults give the right value, or a refusal that helps."""

import io
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from fitted import BRIEF, TINY, fit
from handmade import as_function, from_the_prior, random_trace, shape_of
from matplotlib import rc_context
from matplotlib.figure import Figure
from problems import sample
from scipy.special import expit

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")


def in_a_model(x, y, **options):
    with pm.Model() as model:
        priors = {"amplitude": pm.HalfNormal("amplitude", 5), "level": pm.Normal("level", 0, 2)}
        f = ps.ConstrainedGP("f", x, "increasing", **priors, **options)
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y)
    return sample(model, chains=2, tune=300, draws=300)


@pytest.mark.filterwarnings("ignore:.*within one step", "ignore:The data press hard")
def test_a_curve_in_a_model_follows_doses():
    x = np.repeat([0, 1, 3, 10, 30, 100.0], 6)
    y = x / (x + 1) + np.random.default_rng(0).normal(0, 0.05, x.size)

    def error(**options):
        curve = ps.predict(in_a_model(x, y, **options), "f", [0, 1, 3])
        return abs(curve.mean(("chain", "draw")) - [0, 0.5, 0.75]).max()

    assert error() < 0.08 < error(knots="even")


@pytest.mark.filterwarnings("ignore:The data press hard")
def test_a_curve_in_a_model_may_be_flat():
    rng = np.random.default_rng(0)
    x = rng.random(200)
    y = 2 * np.maximum(x - 0.6, 0) + rng.normal(0, 0.1, x.size)

    def least_rise(**options):
        return ps.predict(in_a_model(x, y, **options), "f", [0.02, 0.55]).diff("x").quantile(0.025)

    assert least_rise() < 0.005 < least_rise(plateaus=False)


@pytest.mark.parametrize(
    ("constraint", "options", "expected"),
    [
        ("increasing", {}, True),
        ("peak", {"bounds": (0, None)}, True),
        ("smooth", {}, False),
        ("increasing", {"sharpness": 50}, False),
    ],
    ids=str,
)
def test_every_curve_that_can_have_plateaus_has_them(constraint, options, expected):
    with pm.Model() as model:
        ps.ConstrainedGP("f", [0, 1], constraint, amplitude=1, **options)
    assert shape_of(model).plateaus == expected


@pytest.mark.parametrize("link", ["log", "logit"])
def test_invert_answers_on_the_scale_of_the_response(link):
    idata = random_trace([0, 10], "increasing", link=link, size=(1, 1))[1]
    first, last = ps.predict(idata, "f", [0, 10], response=True).values.ravel()
    for asked in ({"fraction": 0.5}, {"y": (first + last) / 2}):
        found = ps.predict(idata, "f", ps.invert(idata, "f", **asked).item(), response=True)
        assert found.item() == pytest.approx((first + last) / 2)
    on_the_link = ps.invert(idata, "f", fraction=0.5, response=False).item()
    assert ps.predict(idata, "f", on_the_link).item() == pytest.approx(
        ps.predict(idata, "f", [0, 10]).mean().item()
    )


@pytest.mark.slow
def test_the_ed50_of_counts_is_where_the_rate_is_half_way():
    x = np.linspace(0, 10, 200)
    y = np.random.default_rng(0).poisson(1 + 99 * expit(1.5 * (x - 5)))
    idata = fit(x, y, "increasing", family="poisson", **BRIEF)
    assert ps.invert(idata, "f", fraction=0.5).median() == pytest.approx(5, abs=0.2)
    assert ps.invert(idata, "f", 4).median() == pytest.approx(2.69, abs=0.3)


def test_a_fraction_is_of_the_change_over_a_groups_own_x():
    with pm.Model() as model:
        x, by = [0, 100, 320, 0, 100, 640], list("aaabbb")
        ps.ConstrainedGP("f", x, "increasing", by=by, amplitude=1, knots="even")
    idata = from_the_prior(model)
    idata["posterior"]["f_coef"].values[:] = 1  # Straight lines.
    for within, expected in ((None, [160, 320]), ((0, 640), [320, 320]), ((100, 200), [150, 150])):
        found = ps.invert(idata, "f", fraction=0.5, within=within)
        np.testing.assert_allclose(found.values.reshape(-1, 2)[0], expected)
    ax = ps.plot_curve(idata, "f", ax=Figure().subplots())
    assert [line.get_xdata().max() for line in ax.lines] == pytest.approx([320, 640])


@pytest.mark.parametrize(
    ("family", "bounds", "advice", "converted"),
    [
        ("poisson", (0, None), "log scale.*drop them", None),
        ("poisson", (0.2, 4), r"bounds=\(-1.60944, 1.38629\)", (-1.60944, 1.38629)),
        ("bernoulli", (0.5, 0.97), r"logit scale.*bounds=\(0, 3.4761\)", (0, 3.4761)),
    ],
)
def test_bounds_meant_for_the_response_are_refused_and_converted(family, bounds, advice, converted):
    x, rng = np.linspace(0, 1, 400), np.random.default_rng(0)
    y = rng.poisson(0.3 + 3 * x**2) if family == "poisson" else rng.random(400) < 0.5 + 0.47 * x
    with pytest.raises(ValueError, match=advice):
        ps.build_model(x, y, "increasing", family=family, bounds=bounds)
    with warnings.catch_warnings(action="error"):
        ps.build_model(x, y, "increasing", family=family, bounds=converted)


def test_series_whose_rows_differ_are_refused():
    table = pd.DataFrame({"x": np.arange(9.0), "y": np.arange(9.0) ** 2})
    for y in (table["y"].drop(6), table["y"][::-1][1:]):
        with pytest.raises(ValueError, match="index"):
            ps.build_model(table["x"].drop(3), y, "increasing")
    ps.build_model(table["x"].drop(3), table["y"].drop(6).to_numpy(), "increasing")


def test_a_row_of_weight_zero_is_dropped():
    x, y = np.arange(6.0), np.array([0, 1, 2, 3, 4, -999.0])
    with warnings.catch_warnings(action="error"):
        dropped = ps.build_model(x, y, "increasing", weights=[1, 2, 1, 2, 1, 0])
    without = ps.build_model(x[:5], y[:5], "increasing", weights=[1, 2, 1, 2, 1])
    assert dropped.point_logps() == without.point_logps()


def test_single_precision_changes_no_fit():
    x = np.arange(30.0)
    expected = fit(x, x + np.sin(9 * x), "increasing", **TINY)["posterior"]["f"]
    with pytensor.config.change_flags(floatX="float32"):
        found = fit(x, x + np.sin(9 * x), "increasing", **TINY)["posterior"]["f"]
    np.testing.assert_array_equal(found, expected)


def test_names_stay_text_in_a_plot():
    x = pd.Series(np.arange(5.0), name=r"US$ per 100% of \$x^$")
    ax = ps.plot_curve(
        random_trace(x, "increasing")[1], "f", label="_control", ax=Figure().subplots()
    )
    drawing = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(drawing, format="svg")
    assert f">{x.name}<" in drawing.getvalue() and "_control<" in drawing.getvalue()


def test_no_warning_advises_what_is_already_on():
    rng = np.random.default_rng(0)
    z = rng.normal(0, 2.5, 1000)
    with pytest.warns(UserWarning, match="within one step") as caught:
        ps.build_model(
            expit(150 * z), rng.random(1000) < expit(z), "increasing", family="bernoulli"
        )
    assert not [warning for warning in caught if 'knots="auto"' in str(warning.message)]


@pytest.mark.parametrize("key", ["level", "amplitude", "turn"])
@pytest.mark.parametrize("kind", ["variable", "Series", "DataArray"])
def test_a_value_for_each_group_goes_by_its_label(key, kind):
    def build(value):
        with pm.Model(coords={"site": ["north", "east"]}) as model:
            options = {"amplitude": 1, "turn": 0.5, "plateaus": False, key: value()}
            f = ps.ConstrainedGP(
                "f", np.tile([0, 0.5, 1], 2), "peak", by=np.repeat(["north", "east"], 3), **options
            )
        outputs = [*model.replace_rvs_by_values([f]), model.logp()]
        return np.hstack(as_function(model.value_vars, outputs)(np.tile([[1], [2.0]], 50)))

    labelled = {
        "variable": lambda: 2 * pm.Data("given", [0.4, 0.1], dims="site"),
        "Series": lambda: pd.Series({"north": 0.8, "east": 0.2}),
        "DataArray": lambda: xr.DataArray([0.8, 0.2], {"site": ["north", "east"]}),
    }[kind]
    np.testing.assert_allclose(build(labelled), build(lambda: [0.2, 0.8]))
    assert not np.allclose(build(labelled), build(lambda: [0.8, 0.2]))


def test_values_labelled_with_other_groups_are_refused():
    with pm.Model(coords={"site": ["north", "west"]}), pytest.raises(ValueError, match="group_dim"):
        level = pm.Normal("level", dims="site")
        ps.ConstrainedGP("f", [0, 1], "increasing", by=["north", "east"], amplitude=1, level=level)
