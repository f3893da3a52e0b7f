"""`for_nuts` gives the same model, in a form that other samplers take."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from handmade import MARGINS, SHAPES, as_function, shape_of, valid_coefficients, with_posterior
from problems import QUIET, regression, sample, simulate, values
from pymc.sampling.mcmc import assign_step_methods
from pytensor.graph.traversal import ancestors

import pymc_shape as ps

X, Y = simulate(rows=30)
WIDE = np.linspace(-0.3, 1.3, 41)
RELAXED = [("increasing", None), (("decreasing", "convex"), None), ("concave", None)]
CASES = [(*shape, {"plateaus": plateaus}) for shape in SHAPES for plateaus in (False, True)]
CASES += [(*shape, {"sharpness": 5}) for shape in RELAXED]
CASES += [(*MARGINS[i], {"plateaus": i > 12}) for i in (0, 3, 7, 12, 13, 14)]
CASES += [
    (c, (0, 1), {"anchor": 0, "level": 1, "plateaus": False})
    for c in ("decreasing", ("decreasing", "concave"))
]
CASES += [("increasing", None, {"normalize": False, "plateaus": False}), ("smooth", None, {})]


def rich_model(constraint, bounds, options, learns_ls=True):
    knots = np.linspace(0, 1, 6) ** 2
    with pm.Model() as model:
        options = options | ({"bounds": bounds} if bounds else {"level": pm.Normal("level")})
        options["ls"] = pm.Uniform("ls", 0.1, 1) if learns_ls else 0.4
        amplitude = pm.HalfNormal("amplitude", 2)
        f = ps.ConstrainedGP("f", X, constraint, amplitude=amplitude, knots=knots, **options)
        pm.Deterministic("elsewhere", ps.evaluate(f, WIDE) + 2 * ps.evaluate(f, WIDE, 1))
        pm.Normal("y", f, 1, observed=Y)
    return model


def evaluated(model, extra=()):
    """A function from a point to the log density, without Jacobians, and to every variable."""
    named = model.replace_rvs_by_values([model["f_coef"], model["f"], model["elsewhere"]])
    function = as_function(model.value_vars, [model.logp(jacobian=False), *named, *extra])
    return lambda point: function(*(point[v.name] for v in model.value_vars))


@pytest.mark.parametrize(
    ("constraint", "bounds", "options"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (i % 5 > 0)) for i, case in enumerate(CASES)],
    ids=str,
)
def test_density_and_curve_are_the_same_and_the_transform_is_exact(constraint, bounds, options):
    model = rich_model(constraint, bounds, options, learns_ls=constraint != "decreasing")
    new, rng = ps.for_nuts(model), np.random.default_rng(0)
    size, transform = shape_of(model).size, new.rvs_to_transforms[new["f_coef"]]
    z = new.rvs_to_values[new["f_coef"]]
    inputs = new.replace_rvs_by_values(new["f_coef"].owner.inputs)
    coefficients = pt.vector()
    jacobian = new.logp([new["f_coef"]]) - new.logp([new["f_coef"]], jacobian=False)
    ours, theirs = evaluated(model), evaluated(new, [jacobian])
    point = {v.name: rng.normal(size=size if v is z else ()) for v in new.value_vars}

    logp, found, *curves, log_jacobian = theirs(point)
    expected_logp, _, *expected_curves = ours(point | {"f_coef": found})
    assert np.isfinite(logp) and logp == pytest.approx(expected_logp, rel=1e-7)
    np.testing.assert_allclose(np.hstack(curves), np.hstack(expected_curves), atol=1e-10)

    def at(value):
        return theirs(point | {z.name: value})[1]

    slopes = [(at(point[z.name] + h) - at(point[z.name] - h)) / 2e-6 for h in 1e-6 * np.eye(size)]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
    # Every valid point is reached.
    valid = valid_coefficients(shape_of(model), rng)
    forward = as_function([coefficients, *new.value_vars], transform.forward(coefficients, *inputs))
    np.testing.assert_allclose(at(forward(valid, *point.values())), valid, atol=1e-8)


@pytest.mark.parametrize("nu", [0.1, 0.75, 2.5, 20])
def test_a_learned_length_scale_has_the_same_density_over_its_whole_range(nu):
    with pm.Model() as model:
        ps.ConstrainedGP("f", X, "increasing", amplitude=1, nu=nu, ls=pm.HalfFlat("ls"), n_knots=20)
    value, functions = pt.vector(), []
    for each in (model, ps.for_nuts(model)):
        functions.append(as_function([value, each["ls"]], pm.logp(each["f_coef"], value)))
    for ls in np.logspace(-3, 2, 40):
        expected, found = (function(np.ones(20), ls) for function in functions)
        assert found == pytest.approx(expected, abs=1e-3)


def test_the_copy_has_only_stock_operations_and_leaves_the_model_alone(uncompiled):
    with pm.Model(coords={"row": range(X.size)}) as model:
        amplitude = pm.HalfNormal("amplitude", 8, initval=3.0)
        x = pm.Data("x", X, dims="row")
        f = ps.ConstrainedGP("f", x, "peak", amplitude=amplitude, dims="row")
        pm.Normal("y", f, 1, observed=Y, shape=f.shape)
        before = model.point_logps()
        new = ps.for_nuts()
    assert set(new.named_vars) == set(model.named_vars) and new.coords == model.coords
    assert tuple(new.named_vars_to_dims["f"]) == ("row",)
    assert np.exp(new.initial_point()["amplitude_log__"]) == pytest.approx(3)
    ops = {type(v.owner.op) for v in ancestors([new.logp(), new.dlogp()]) if v.owner}
    assert not [op for op in ops if op.__module__.startswith("pymc_shape")]
    assert list(assign_step_methods(new)[1]) == [pm.NUTS]

    prior = pm.sample_prior_predictive(3, model=new, random_seed=0)
    np.testing.assert_allclose(ps.predict(prior, "f", X, group="prior"), prior["prior"]["f"])
    pm.set_data({"x": WIDE}, model=new, coords={"row": range(WIDE.size)})
    prior = pm.sample_prior_predictive(3, model=new, random_seed=0)
    np.testing.assert_allclose(ps.predict(prior, "f", WIDE, group="prior"), prior["prior"]["f"])
    assert model.point_logps() == before


def test_what_it_cannot_express_is_refused():
    with pytest.raises(ValueError, match=r"'f_coef', which has a `nu` that is learned.*Pass a num"):
        ps.for_nuts(regression(X, Y, learn=["nu"]))
    with regression(X, Y) as model:
        pm.Deterministic("slope", pt.grad(model["f"].var(), model["f_coef"]))
    with pytest.raises(ValueError, match="cannot express a curve inside"):
        ps.for_nuts(model)


@pytest.mark.parametrize("codes", [[0, -1, 1], [0, 2, 1]])
def test_a_code_that_is_no_groups_gives_nan(codes):
    with pm.Model(coords={"site": ["a", "b"]}) as model:
        by = pm.Data("by", np.array([0, 1, 1]))
        ps.ConstrainedGP(
            "f", [0, 0.5, 1], "increasing", amplitude=1, n_knots=4, by=by, group_dim="site"
        )
    new = ps.for_nuts(model)
    function = as_function([new["f_coef"]], new["f"])
    expected = function(np.ones((2, 4))) * [1, np.nan, 1]
    pm.set_data({"by": np.array(codes)}, model=new)
    np.testing.assert_array_equal(function(np.ones((2, 4))), expected)


def sample_pickled(model, options):
    idata = pm.sample(model=cloudpickle.loads(model), **options)
    # A JAX array would be unpickled as float32.
    return with_posterior(idata, lambda draws: draws.as_numpy())


def sample_with(sampler, model, **options):
    """In another process, since one that has run JAX cannot fork safely."""
    defaults = {"chains": 2, "tune": 700, "target_accept": 0.9, "nuts_sampler": sampler}
    arguments = cloudpickle.dumps(ps.for_nuts(model)), QUIET | defaults | options
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(sample_pickled, *arguments).result()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "constraint", "options"),
    [
        ("nutpie", "bounded", {"bounds": (0, 3)}),
        pytest.param(
            "numpyro",
            "peak",
            {"learn": ["ls"], "plateaus": True, "knots": np.linspace(0, 1, 8) ** 2},
            marks=pytest.mark.exhaustive,
        ),
    ],
    ids=["bounded", "peak"],
)
def test_other_samplers_agree_with_ours(sampler, constraint, options, uncompiled):
    x, y = simulate(lambda x: 3 * np.sin(3 * x), rows=25, noise=0.6)
    model = regression(x, y, constraint, n_knots=8, scales=(10, 1, 3, 1), **options)
    ours, theirs = sample(model), sample_with(sampler, model)
    np.testing.assert_allclose(ps.predict(theirs, "f", x), values(theirs, "f"), atol=1e-9)
    for name in ("f", "amplitude", "sigma"):
        assert dense.disagreement(values(theirs, name), values(ours, name)) < dense.LIMIT, name
    assert dense.disagreement(values(theirs, "f") + 0.06, values(ours, "f")) > dense.LIMIT


@pytest.mark.exhaustive
def test_variational_inference_runs(uncompiled):
    with ps.for_nuts(regression(X, Y, n_knots=8, scales=(8, 2, 5, 1))):
        idata = pm.fit(
            4000, obj_optimizer=pm.adam(learning_rate=0.02), progressbar=False, random_seed=0
        ).sample(200, random_seed=0)
    curve = ps.predict(idata, "f", X)
    assert np.diff(curve).min() >= 0
    assert abs(curve.mean(("chain", "draw")) - np.log(20 * X + 1)).mean() < 0.2
