"""What the pooled prior gives each group."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from benchmarks.plain_pooling import pooled_slopes
from handmade import MARGINS, SHAPES, from_the_prior
from scipy import stats

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X, GRID = np.array([0.0, 1, 3, 10, 0.5, 2]), np.linspace(0, 10, 41)
SITES = pd.Categorical(list("abcabc"), ["a", "new", "b", "c"])
SEEN = [0, 2, 3]


def prior(constraint="increasing", draws=30, **options):
    options = {"amplitude": 2, "group_amplitude": 1, "n_knots": 6, "knots": "even"} | options
    with pm.Model():
        ps.ConstrainedGP("f", X, constraint, by=SITES, **options)
        return pm.sample_prior_predictive(draws, random_seed=0)


def curves(idata, **options):
    return ps.predict(idata, "f", GRID, group="prior", **options).values[0]


@pytest.mark.parametrize("plateaus", [True, False])
@pytest.mark.parametrize(("constraint", "bounds"), SHAPES + MARGINS[1::2], ids=str)
def test_every_group_keeps_the_shape_and_the_bounds(constraint, bounds, plateaus):
    knots = {"knots": [0, 0.5, 2, 6, 10], "n_knots": None} if plateaus else {}
    found = curves(prior(constraint, bounds=bounds, plateaus=plateaus, **knots))
    low, high = bounds or (None, None)
    np.testing.assert_allclose(found.clip(low, high) if bounds else found, found, atol=1e-12)
    assert found.std(axis=1).max() > 0.05
    steps = np.diff(found).round(11)
    rules = {"increasing": steps, "decreasing": -steps}
    rules |= {"convex": np.diff(steps), "concave": -np.diff(steps)}
    rules["peak"] = -steps * np.maximum.accumulate(steps < 0, axis=-1)
    rules["valley"] = steps * np.maximum.accumulate(steps > 0, axis=-1)
    for name in set(np.atleast_1d(constraint)) - {"bounded"}:
        assert rules[name].min() > -1e-9


@pytest.mark.parametrize("constraint", ["decreasing", ("decreasing", "convex")], ids=str)
def test_groups_start_at_an_anchor_and_stay_above_a_bound(constraint):
    found = curves(prior(constraint, bounds=(0, 1), anchor=0, level=1))
    np.testing.assert_allclose(found[..., 0], 1)
    assert found.min() >= -1e-12 and np.diff(found).max() < 1e-12


def test_the_coefficients_are_those_of_the_formula():
    drawn = prior(draws=3)["prior"].isel(chain=0)
    for i in range(3):
        one = drawn.isel(draw=i)
        z = np.c_[one["f_size_z"], one["f_shape_z"]]
        # The reflection that takes the last axis to the diagonal, with the last draw left out.
        axis = np.eye(3)[2] + np.ones(3) / np.sqrt(3)
        z[SEEN] = (np.eye(3) - 2 * np.outer(axis, axis) / (axis @ axis))[:, :2] @ z[SEEN[:2]]
        np.testing.assert_allclose(z[SEEN].sum(axis=0), 0, atol=1e-12)
        z[1] *= np.sqrt(4 / 3)
        shared = pt.constant(np.maximum(one["f_shared_coef"].values, 0))
        expected = pooled_slopes(shared, 1.0, z[:, 0], one["f_group_shape"].item() * z[:, 1:])
        np.testing.assert_allclose(np.maximum(one["f_coef"], 0), expected.eval(), atol=1e-9)


def test_group_amplitude_is_the_sd_of_the_whole_change_and_a_new_group_is_like_the_others():
    found = curves(prior(draws=600, amplitude=100, group_amplitude=0.5, plateaus=False))
    changes = found[..., -1] - found[..., 0]
    for other in (1, 2):
        gaps = (changes[:, 0] - changes[:, other]) / (0.5 * np.sqrt(2))
        assert stats.kstest(gaps, "norm").pvalue > 0.001 > stats.kstest(1.4 * gaps, "norm").pvalue


def test_a_group_shape_of_zero_gives_one_shape_in_several_sizes():
    found = curves(prior(group_shape=0, anchor=0, plateaus=False))
    shapes = found / found[..., -1:]
    assert np.ptp(shapes, axis=1).max() < 1e-12 < 0.1 < np.ptp(found[..., -1], axis=1).mean()


@pytest.mark.parametrize("constraint", ["increasing", "convex", "peak", "valley"])
def test_fit_puts_the_prior_of_the_levels_on_where_the_groups_start(constraint):
    x, by = np.tile([0.0, 1, 3, 10], 3), np.repeat(list("abc"), 4)
    model = ps.build_model(x, np.sin(np.arange(12)), constraint, by=by, n_knots=6)
    alike = pm.do(model, {"level_sd": 1e-9, "level_slope": 0.0})
    found = pm.draw(alike["f"], 5, random_seed=0).reshape(5, 3, 4)
    assert np.ptp(found[..., 0], axis=1).max() < 1e-6 < 0.1 < np.ptp(found[..., 3], axis=1).mean()


def test_a_pooled_model_refuses_a_trace_without_the_groups_sizes():
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", X, "increasing", by=SITES, amplitude=2, group_amplitude=1)
        pm.Normal("y", f, observed=X)
    idata = from_the_prior(model)
    del idata["posterior"]["f_size_z"]
    with pytest.raises(ValueError, match=r"has no 'f_size_z'.*additive pooled prior"):
        pm.sample_posterior_predictive(idata, model, progressbar=False)


@pytest.mark.parametrize("plateaus", [True, False])
def test_for_nuts_keeps_the_density(plateaus):
    options = {"amplitude": 2, "group_amplitude": 1, "n_knots": 6, "plateaus": plateaus}
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", X, ("increasing", "concave"), by=SITES, **options)
        pm.Normal("y", f, observed=np.sqrt(X))
    copy, rng = ps.for_nuts(model), np.random.default_rng(0)
    point = {k: rng.normal(size=v.shape) for k, v in copy.initial_point().items()}
    (shared,) = copy.replace_rvs_by_values([copy["f_shared_coef"]])
    key = "f_shared_coef_unwalled__"
    own = {k: v for k, v in point.items() if k != key} | {
        "f_shared_coef": shared.eval({key: point[key]})
    }
    expected = model.compile_logp(jacobian=False)(own)
    assert copy.compile_logp(jacobian=False)(point) == pytest.approx(expected)


@pytest.mark.parametrize("pooling", [{}, {"group_amplitude": 1}], ids=["independent", "pooled"])
def test_with_groups_an_end_slope_is_half_normal(pooling):
    options = {"amplitude": 2, "n_knots": 3, "knots": "even", "by": [0] * 6} | pooling
    with pm.Model() as model:
        ps.ConstrainedGP("f", X, ("increasing", "concave"), **options)
    rv = model["f_shared_coef" if pooling else "f_coef"]
    assert pm.draw(rv, 20, random_seed=0)[..., -1].min() > 0
    plain = ps.ConstrainedGP.dist(("increasing", "concave"), amplitude=2, n_knots=3, plateaus=True)
    value = np.array([1.0, -1, 0.5, 3])
    gap = pm.logp(rv, np.broadcast_to(value, rv.type.shape)) - pm.logp(plain, value)
    assert gap.eval().item() == pytest.approx(np.log(2))
