"""The sampler's shortcuts change no answer: collapsed likelihoods, batches and scaled noise."""

from functools import reduce

import dense
import numpy as np
import pymc as pm
import pytensor
import pytest
from handmade import as_function
from problems import logarithm, regression, sample, sample_briefly, simulate, values
from pymc.step_methods import CompoundStep
from pytensor.graph.traversal import ancestors

import pymc_shape as ps
from pymc_shape.numerics.logistic import log_likelihood
from pymc_shape.sampler import blocks
from pymc_shape.sampler.compile.hoisting import hoist
from pymc_shape.sampler.compile.likelihood_ops import Summarise
from pymc_shape.sampler.compile.logistic import logistic_logp
from pymc_shape.sampler.compile.sufficient import collapsed_logp

pytestmark = pytest.mark.usefixtures("uncompiled")
X, Y = simulate(rows=40)
SHUFFLE = np.random.default_rng(0).integers(40, size=40)
Z = np.random.default_rng(1).normal(size=(40, 3))


def curve(name="f", x=X, constraint="increasing", **options):
    return ps.ConstrainedGP(name, x, constraint, amplitude=2, n_knots=7, **options)


MEANS = {
    "plain": curve,
    "unstored, plateaus": lambda: curve(store=False, plateaus=True),
    "peak": lambda: curve(constraint="peak", level=pm.Normal("level")),
    "beyond the domain": lambda: curve(constraint="convex", domain=(0.2, 0.7)),
    "shifted and scaled": lambda: pm.Normal("a") - pm.Normal("b") * (-curve() + 3) * 2,
    "indexed": lambda: pm.Deterministic("mean", (1 + curve())[SHUFFLE]),
    "uneven knots": lambda: curve(x=X**4, constraint="convex", knots="auto"),
    "uneven knots, peak": lambda: curve(x=X**4, constraint="peak", knots="auto"),
    "elsewhere": lambda: ps.evaluate(curve(), X**2),
    "offsets": lambda: curve() + X,
    "covariate": lambda: curve() + pm.Normal("b") * np.cos(9 * X),
    "a line first": lambda: pm.Normal("a") + pm.Normal("b") * SHUFFLE - curve()[SHUFFLE],
    "matrix": lambda: 2 * (curve() - Z @ pm.Normal("b", shape=3)) + 1,
    "matrix as data": lambda: pm.math.dot(pm.Data("Z", Z), pm.Normal("b", dims="k")) + curve() - X,
    "two curves": lambda: curve(plateaus=True) - 2 * curve("g", X**2, "peak", level=pm.Normal("a")),
    "effects": lambda: curve() + (pm.HalfNormal("sd") * pm.Normal("z", shape=5))[SHUFFLE % 7 - 2],
    "all kinds": lambda: (
        3 + curve() + Z @ pm.Normal("b", shape=3) + curve("g", X, ("decreasing", "sigmoid"))
    )[SHUFFLE],
    "surface": lambda: (
        curve() + ps.ConstrainedSurface("s", *Z.T[:2], "increasing", amplitude=1, n_knots=(3, 4))
    ),
}
OTHER_LIKELIHOODS = {
    "bounds": lambda: (curve(bounds=(-1, 1)), 1),
    "random x": lambda: (curve(x=pm.Normal("x", X), domain=(0, 1)), 1),
    "random index": lambda: (curve()[pm.DiscreteUniform("i", 0, 39, shape=40)], 1),
    "varying slope": lambda: (curve() * X, 1),
    "random covariate": lambda: (curve() + pm.Normal("b") * pm.Normal("z", X), 1),
    "random matrix": lambda: (curve() + pm.Normal("Z", Z) @ np.ones(3), 1),
    "as many effects as rows": lambda: (curve() + pm.Normal("z", shape=40)[SHUFFLE], 1),
    "recurrence": lambda: (reduce(lambda m, k: m - k * m, 40 * [pm.Normal("k")], curve()), 1),
    "empty matrix": lambda: (curve() + Z[:, :0] @ pm.Normal("b", shape=0), 1),
    "no curve": lambda: (pm.Normal("b") * X, 1),
    "square": lambda: ((f := curve()) * f, 1),
    "link": lambda: (pm.math.exp(curve()), 1),
    "rounded": lambda: (curve().astype("int64"), 1),
    "slope": lambda: (ps.evaluate(curve(), X, derivative=1), 1),
    "uneven noise": lambda: (curve(), 1 + X),
}


def assert_collapse_is_exact(model, collapsed_logp=collapsed_logp):
    point, rng = model.initial_point(0), np.random.default_rng(0)
    arguments = [point[v.name] + 0.2 * rng.random(point[v.name].shape) for v in model.value_vars]
    found, expected = (
        as_function(model.value_vars, [logp, *pytensor.grad(logp, model.value_vars)])(*arguments)
        for logp in (collapsed_logp(model, model["y"]), model.logp([model["y"]]))
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("mean", MEANS)
def test_a_collapsed_likelihood_has_pymcs_value_and_gradient(mean):
    with pm.Model(coords={"k": range(3)}) as model:
        pm.Normal("y", MEANS[mean](), pm.HalfNormal("sigma"), observed=Y)
    assert_collapse_is_exact(model)


@pytest.mark.parametrize("case", OTHER_LIKELIHOODS)
def test_other_likelihoods_are_left_alone(case):
    with pm.Model() as model:
        y = pm.Normal("y", *OTHER_LIKELIHOODS[case](), observed=Y)
    assert collapsed_logp(model, y) is None


@pytest.mark.parametrize("trials", [None, 5, 1 + SHUFFLE])
def test_a_vectorised_binomial_has_pymcs_value_and_gradient(trials):
    with pm.Model() as model:
        logit, y = 3 * curve() + pm.Normal("b") * X, np.minimum(SHUFFLE % 3, 1)
        if trials is None:
            pm.Bernoulli("y", logit_p=logit, observed=y)
        else:
            pm.Binomial("y", trials, pm.math.invlogit(logit), observed=y * trials)
        other = pm.Bernoulli("other", pm.math.invprobit(logit), observed=y)
    assert logistic_logp(model, other) is None
    assert_collapse_is_exact(model, logistic_logp)


def test_the_series_of_the_logistic_likelihood_hold_at_any_logit():
    logits = np.r_[-800, -40, -1e-9, 0, 40, 800, 20 * Z.ravel()]
    found = log_likelihood(logits, np.full(logits.size, 2.0), np.full(logits.size, 3.0))
    assert found == pytest.approx(np.sum(2 * logits - 3 * np.logaddexp(0, logits)), rel=1e-14)


@pytest.mark.parametrize("curves", [1, 2])
def test_collapsing_loses_no_digits_when_the_noise_is_tiny(curves):
    with pm.Model() as model:
        f = sum(curve(f"f{k}", X ** (1 + k), level=1e4) for k in range(curves))
        exact = f.eval(dict.fromkeys(model.free_RVs, np.ones(7)))
        y = pm.Normal("y", f, 1e-6, observed=exact + 1e-6)
    found = as_function(model.value_vars, collapsed_logp(model, y))(*np.ones((curves, 7)))
    assert found == pytest.approx(X.size * (-0.5 - np.log(1e-6 * np.sqrt(2 * np.pi))), abs=1e-3)


def test_rows_are_summarised_once_even_if_x_is_an_exponential_of_data():
    with pm.Model() as model:
        y = pm.Normal("y", curve(x=pm.math.exp(pm.Data("x", X))), 1, observed=Y)
    graph = hoist([collapsed_logp(model, y)], model.value_vars)
    assert not [v for v in ancestors(graph.outputs) if v.owner and type(v.owner.op) is Summarise]


def test_a_reused_step_sees_new_rows():
    model = regression(X, Y)
    steps = [ps.CirculantESS(model=model), ps.DurbinMetropolis(model=model)]
    sample_briefly(model, step=steps)
    x, y = simulate(lambda x: 5 + logarithm(x), rows=150)
    pm.set_data({"x": x, "seen": y}, model=model)
    fitted = values(sample_briefly(model, step=steps), "f").mean(axis=(0, 1))
    assert abs(fitted - 5 - logarithm(x)).mean() < 0.1


@pytest.mark.parametrize("change", ["nothing", "point", "tuning"])
def test_the_next_draw_follows_any_change_although_draws_are_made_ahead(change):
    model = regression(X, Y)

    def next_draw(after, change):
        step = CompoundStep([ps.CirculantESS(model=model, rng=0), ps.DurbinMetropolis(model=model)])
        point = model.initial_point(0)
        for _ in range(after):
            point, _ = step.step(point)
        if change == "tuning":
            step.stop_tuning()
        return step.step(point | {"level": point["level"] + 0.01 * (change == "point")})[0]

    for after in (60, 61):  # A batch may end at one of these, but not at both.
        one, other = (next_draw(after, what)["f_coef"] for what in ("nothing", change))
        assert np.array_equal(one, other) == (change == "nothing")


@pytest.mark.slow
@pytest.mark.parametrize("plateaus", [False, True])
def test_following_the_noise_gives_the_same_posterior(monkeypatch, plateaus):
    model, traces = regression(*simulate(rows=8), n_knots=10, plateaus=plateaus), []
    for few_rows in (blocks.FEW_ROWS, 0):
        monkeypatch.setattr(blocks, "FEW_ROWS", few_rows)
        step = ps.CirculantESS(model=model)
        traces.append(sample(model, step=step))
        assert bool(step.sampler.blocks[0].block.gaussian.approximation.noise_unit) == bool(
            few_rows
        )
    for name in ("f", "amplitude", "sigma"):
        assert dense.disagreement(*(values(idata, name) for idata in traces)) < dense.LIMIT
