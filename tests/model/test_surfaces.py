"""`ConstrainedSurface` against a dense twin, and what its trace gives. No sampler is needed."""

import itertools

import arviz as az
import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
from handmade import as_function, from_the_prior
from scipy import stats
from scipy.interpolate import interpn
from scipy.optimize import isotonic_regression

import pymc_shape as ps
from pymc_shape.model.record import record_of
from pymc_shape.numerics.prior import correlation
from pymc_shape.numerics.prior.covariance import draw_rows, multiply_rows
from pymc_shape.numerics.prior.lattice import Lattice
from pymc_shape.sampler.mcmc.prior_draws import curve_covariance

pytestmark = pytest.mark.usefixtures("uncompiled")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RNG.random(40) ** 4, "b": 10 + 5 * RNG.random(40), "c": RNG.random(40)})
TABLE["y"] = np.sqrt(TABLE.a) * (15 - TABLE.b) + TABLE.c + RNG.normal(0, 0.2, 40)
SIGNS = {"increasing": 1, "decreasing": -1, "smooth": 0}
PAIRS = list(itertools.product(SIGNS, repeat=2))
KERNEL = {"nu": (2.5, 1.2), "ls": (0.6, 0.3), "n_knots": (5, 9)}
MIXED = "increasing", "decreasing"


def model_of(constraints=MIXED, x=TABLE.a, z=TABLE.b, **options):
    with pm.Model() as model:
        options = {"amplitude": 2, "level": pm.Normal("level")} | KERNEL | options
        ps.ConstrainedSurface("f", x, z, constraints, **options)
    return model


def dense_covariance(nu=KERNEL["nu"], ls=KERNEL["ls"]):
    def factor(n, nu, ls):
        t = np.linspace(-0.5, 0.5, n)
        return dense.correlation(n, nu, ls) + 0.5 * np.outer(t, t) + 1e-5 * np.eye(n)

    return 4 * np.kron(*map(factor, KERNEL["n_knots"], nu, ls))


def dense_surface(model, constraints, coefficients, points):
    knots = [margin.knots for margin in record_of(model, "f").margins]

    def regress(grid, axis):
        sign = SIGNS[constraints[axis]]
        along = np.apply_along_axis(lambda v: isotonic_regression(sign * v).x, axis, grid)
        return sign * along if sign else grid

    grid = coefficients.reshape(KERNEL["n_knots"])
    values = (regress(regress(grid, 0), 1) + regress(regress(grid, 1), 0)) / 2
    held = np.clip(points, *([own[end] for own in knots] for end in (0, -1)))
    return interpn(knots, values, held) - interpn(knots, values, TABLE[["a", "b"]]).mean()


def differences(function, point, step=1e-7):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    return [(function(point + d) - function(point - d)) / (2 * step) for d in shifts]


@pytest.fixture(scope="module")
def prior():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return from_the_prior(model_of())


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("constraints", PAIRS)
def test_values_and_gradients_are_the_dense_twins(constraints, portable):
    rng = np.random.default_rng(1)
    points, weights = rng.uniform([-0.2, 9], [1.1, 16], (12, 2)), rng.normal(size=12)
    with model_of(constraints) as model:
        at = pm.Normal("at", shape=(12, 2))
        pm.Deterministic("new", ps.evaluate(model["f"], (at[:, 0], at[:, 1])))
    used = ps.for_nuts(model) if portable else model
    inputs, coefficients = [used[n] for n in ("f_coef", "at", "level")], rng.normal(size=45)
    outputs = [used["new"], *pytensor.grad(used["new"] @ weights, inputs)]
    found = as_function(inputs, outputs)(coefficients, points, 3.0)

    def twin(coefficients, points):
        return 3 + dense_surface(model, constraints, coefficients, points)

    np.testing.assert_allclose(found[0], twin(coefficients, points), atol=1e-10)
    by_coefficient = differences(lambda c: twin(c, points) @ weights, coefficients)
    by_point = differences(lambda p: twin(coefficients, p) @ weights, points)
    for ours, theirs in zip(found[1:], (by_coefficient, by_point, weights.sum()), strict=True):
        np.testing.assert_allclose(np.ravel(ours), theirs, atol=1e-5)


@pytest.mark.parametrize("constraints", PAIRS[:-1])
def test_the_shape_holds_everywhere_in_every_draw(constraints):
    a, b = np.meshgrid(np.linspace(-1, 2, 61), np.linspace(5, 20, 46), indexing="ij")
    values = ps.predict(from_the_prior(model_of(constraints)), "f", (a.ravel(), b.ravel()))
    for axis, name in enumerate(constraints):
        changes = np.diff(values.values.reshape(-1, *a.shape), axis=1 + axis)
        assert (SIGNS[name] * changes).min() > -1e-12 and abs(changes).max() > 0.1


def test_the_samplers_covariance_is_the_dense_one():
    covariance, expected = (
        curve_covariance(Lattice(5, 9).support, 2.0, 2.5, 0.6, 1.2, 0.3),
        dense_covariance(),
    )
    np.testing.assert_allclose(multiply_rows(covariance, np.eye(45)), expected, atol=1e-9)
    draws = draw_rows(covariance, 2000, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(expected), draws.T).ravel()
    assert stats.kstest(white, "norm").pvalue > 0.001 > stats.kstest(1.05 * white, "norm").pvalue
    found = correlation.log_prior(covariance.correlations, 0, draws[0], 2.0)
    exact = stats.multivariate_normal(cov=expected).logpdf(draws[0])
    assert found + Lattice(5, 9).log_constant == pytest.approx(exact)


def test_the_density_is_the_dense_one_and_for_nuts_whitens_it():
    with pm.Model() as model:
        ls = pm.LogNormal("ls", shape=2, default_transform=None)
        ps.ConstrainedSurface("f", TABLE.a, TABLE.b, MIXED, amplitude=2, **KERNEL | {"ls": ls})
    rng, lengths = np.random.default_rng(0), np.array([0.9, 0.2])
    exact = stats.multivariate_normal(cov=dense_covariance(ls=lengths))
    point = exact.rvs(random_state=rng)
    found = as_function(model.value_vars, model.logp([model["f_coef"]]))(lengths, point)
    assert found == pytest.approx(exact.logpdf(point))
    other, white = ps.for_nuts(model), rng.normal(size=45)
    outputs = [other.logp([other["f_coef"]], jacobian=each) for each in (True, False)]
    outputs += other.replace_rvs_by_values([other["f_coef"]])
    standard, plain, coloured = as_function(other.value_vars, outputs)(lengths, white)
    assert standard == pytest.approx(stats.norm.logpdf(white).sum())
    assert plain == pytest.approx(exact.logpdf(coloured))


def test_fits_knots_follow_each_inputs_main_effect():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.random((300, 2)), columns=["a", "b"])
    y = np.log(rows.a + 0.02) - np.exp(5 * rows.b) / 30 + rng.normal(0, 0.1, 300)

    def middles(constraint=("increasing", "decreasing"), **options):
        model = ps.build_model(rows, y, {("a", "b"): {"constraint": constraint, **options}})
        return [np.median(margin.knots) for margin in record_of(model, "a:b").margins]

    early, late = middles()
    assert early < 0.45 and late > 0.55
    assert middles(knots=("even", "auto")) == pytest.approx([0.5, late], abs=0.01)
    assert middles(("increasing", "smooth")) == pytest.approx([early, 0.5], abs=0.01)


def test_knots_sit_on_few_values_and_follow_many():
    doses = [0, 0.01, 0.1, 1, 10, 100]
    a, b = (
        side.ravel() for side in np.meshgrid(doses, np.random.default_rng(0).lognormal(0, 2, 50))
    )
    few, many = (m.knots for m in record_of(model_of(x=a, z=b, n_knots=None), "f").margins)
    np.testing.assert_allclose(few[::2], doses)
    assert many.size == 10 and many[3] < b.max() / 10


def test_a_saved_trace_predicts_from_any_form_of_points(prior, tmp_path):
    prior.to_netcdf(tmp_path / "trace.nc")
    saved, stored = az.from_netcdf(tmp_path / "trace.nc"), prior["posterior"]["f"]
    forms = (
        (TABLE.a, TABLE.b),
        (TABLE.b, TABLE.a),
        TABLE[["c", "b", "a"]],
        TABLE[["a", "b"]].to_numpy(),
    )
    for points in (*forms, pl.DataFrame(TABLE.to_dict("list"))):
        np.testing.assert_allclose(ps.predict(saved, "f", points), stored, atol=1e-9)
    one = ps.predict(saved, "f", (TABLE.a[3], TABLE.b[3]))
    assert one.dims == ("chain", "draw") and one["z"] == TABLE.b[3]
    np.testing.assert_allclose(one, stored[..., 3], atol=1e-9)
    np.testing.assert_allclose(stored.mean(stored.dims[-1]), prior["posterior"]["level"], atol=1e-9)
    assert ps.summarize(saved, "f").sizes == {"row": 41 * 41}


@pytest.mark.parametrize("response", [False, True])
def test_partial_derivatives_are_differences(response):
    model = ps.build_model(
        TABLE[["a", "b"]],
        np.exp(TABLE.y),
        {("a", "b"): {"constraint": MIXED, "amplitude": 0.5}},
        family="gamma",
        level=0,
    )
    idata, points = from_the_prior(model), np.array([[0.3, 11.1], [0.01, 14.2], [2, 12.3]])

    def at(points, derivative=0):
        return ps.predict(idata, "a:b", points, derivative, response=response).values

    for orders, lower, step in (
        ((1, 0), 0, [1e-6, 0]),
        ((0, 1), 0, [0, 1e-6]),
        ((1, 1), (1, 0), [0, 1e-6]),
    ):
        expected = (at(points + step, lower) - at(points - step, lower)) / 2e-6
        np.testing.assert_allclose(at(points, orders), expected, rtol=1e-5, atol=1e-6)


def test_evaluate_and_set_data_agree_with_predict():
    with pm.Model() as model:
        a, b = pm.Data("a", TABLE.a.to_numpy()), pm.Data("b", TABLE.b.to_numpy())
        f = ps.ConstrainedSurface("f", a, b, MIXED, amplitude=1)
        pm.Deterministic("slope", ps.evaluate(f, (a, 12.0), derivative=(0, 1)))
        idata, new = from_the_prior(model), {"a": [0.1, 0.5, 3], "b": [11, 0, 13.0]}
        pm.set_data(new)
        found = pm.sample_posterior_predictive(idata, var_names=["f", "slope"], progressbar=False)
    found = found["posterior_predictive"]
    np.testing.assert_allclose(found["f"], ps.predict(idata, "f", new), atol=1e-9)
    np.testing.assert_allclose(found["slope"], ps.predict(idata, "f", (new["a"], 12), (0, 1)))
    with pytest.raises(ValueError, match="other knots"):
        pm.sample_posterior_predictive(idata, model_of(n_knots=None, z=2 * TABLE.b))


@pytest.mark.parametrize("held", [0, 1])
def test_an_isobole_lies_on_its_level(prior, held):
    values, label = [[0.01, 0.3, 0.6], [11, 12.5, 14]][held], "ab"[held]
    with pytest.warns(UserWarning, match="do not pass"):
        found = ps.invert(prior, "f", 0.0, at={label: values})
        same = ps.invert(prior, "f", 0.0, at=(None, values) if held else (values, None))
    assert found.dims == ("chain", "draw", "at") and found.equals(same)
    crossings = np.argwhere(found.notnull().values[0])
    assert len(crossings) > 10
    for draw, k in crossings[:10]:
        point = [found.values[0, draw, k]] * 2
        point[held] = values[k]
        assert ps.predict(prior.isel(draw=[draw]), "f", point).item() == pytest.approx(0, abs=1e-9)


def test_the_picture_names_its_inputs_and_marks_the_data(prior):
    mean, width = ps.plot_surface(prior, "f", data=TABLE)
    labels = [ax.get_ylabel() for ax in mean.figure.axes]
    plt.close()
    assert mean.get_xlabel() == "a" and labels == ["b", "b", "f", "width of the 95% band"]
    np.testing.assert_allclose(width.collections[-1].get_offsets(), TABLE[["a", "b"]])


def test_dates_and_categories_are_inputs_too():
    days = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(300 * TABLE.c, "D"), name="$day$")
    grades = pd.Series(pd.cut(TABLE.b, 3, labels=["low", "mid", "high"]), name="grade")
    idata = from_the_prior(model_of(x=days, z=grades))
    np.testing.assert_allclose(ps.predict(idata, "f", (days, grades)), idata["posterior"]["f"])
    mean = ps.plot_surface(idata, "f", data=(days, grades))[0]
    mean.figure.canvas.draw()
    plt.close()
    assert [label.get_text() for label in mean.get_yticklabels()] == ["low", "mid", "high"]
    with pytest.warns(UserWarning, match="do not pass"):
        assert ps.invert(idata, "f", 0, at="mid").dtype.kind == "M"


def test_a_surface_is_a_term_of_fit():
    shapes = {("a", "b"): MIXED, "c": "increasing"}
    model = ps.build_model(
        ["a", "b", "c"], "y", shapes, data=TABLE, heteroscedastic=True, plateaus=False
    )
    own = {f"a:b_{name}" for name in ("coef", "amplitude", "ls_x", "ls_z")}
    assert {rv.name for rv in model.free_RVs if rv.name[0] in "ab"} == own
    drawn = (idata := from_the_prior(model))["posterior"]
    np.testing.assert_allclose(ps.predict(idata, "f", TABLE), drawn["f"], atol=1e-8)
    alone = sum(ps.predict(idata, name, TABLE).values for name in ("a:b", "c"))
    np.testing.assert_allclose(alone - drawn["level"].values[..., None], drawn["f"], atol=1e-8)
    new = ps.predict(idata, "f", TABLE, noise=True, random_seed=0).values
    standard = (new - drawn["f"]) / (drawn["sigma"] * np.exp(drawn["noise"]))
    assert stats.kstest(standard.values.ravel(), "norm").pvalue > 0.001
    axes = ps.plot_terms(idata, data=TABLE)
    plt.close()
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes] == [("c", "y"), ("a", "b")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ("increasing", "convex")}, "one of.*for each input.*Surface 'f'"),
        ({"z": TABLE.b.to_numpy()[:30]}, "`x` has 40 rows, but `z` has 30"),
        ({"z": TABLE.b[::-1]}, "different orders"),
        ({"z": TABLE.b.where(TABLE.index != 2)}, "`z` is missing.*row 2"),
        ({"z": np.ones(40)}, "`z` is constant"),
        ({"n_knots": (5, 50)}, "`n_knots` is 50.*3 to 40"),
        ({"ls": (1, -1)}, "`ls` is -1"),
        ({"bounds": (0, 1)}, "`bounds` is for curves.*link"),
        ({"by": TABLE.c}, "`by` is for curves.*each group"),
    ],
)
def test_surfaces_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        model_of(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: ps.predict(i, "f", [1, 2, 3]), "two inputs.*a and b"),
        (lambda i: ps.predict(i, "f", ([1, 2], [1, 2, 3])), "2 and 3 values"),
        (lambda i: ps.predict(i, "f", [(1, 2), (3, 4)]), "two points or two columns.*Surface"),
        (lambda i: ps.predict(i, "f", np.meshgrid([1, 2, 3], [1, 2])), "flatten"),
        (lambda i: ps.predict(i, "f", TABLE[["a", "c"]]), "no column 'b'"),
        (lambda i: ps.predict(i, "f", TABLE, derivative=1), r"\(1, 0\)"),
        (lambda i: ps.predict(i, "f", TABLE, extrapolate="linear"), "edge values"),
        (lambda i: ps.invert(i, "f", 0), "`at` is None.*'b'"),
        (lambda i: ps.invert(i, "f", 0, at={"c": 1}), "'c', which is not a column"),
        (lambda i: ps.plot_curve(i, "f"), "plot_surface"),
        (lambda i: ps.effect_test(i, "f"), "a surface"),
        (lambda i: ps.build_model(TABLE[["a", "b"]], TABLE.y, {("a", "a"): MIXED}), "different"),
    ],
)
def test_questions_that_make_no_sense_are_refused(prior, call, message):
    with pytest.raises(ValueError, match=message):
        call(prior)
