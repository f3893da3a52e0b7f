"""Curves with groups in whole models, against independent answers."""

from itertools import product

import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from handmade import SHAPES, unclipped
from problems import PAPER
from pytensor.graph.op import Op

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
RNG = np.random.default_rng(0)
CODES = np.repeat(np.arange(3), [14, 8, 1])
X = RNG.random(CODES.size) * np.array([1, 0.6, 1])[CODES]
Y = (1 + CODES) * X**2 + CODES / 2 + RNG.normal(0, 0.3, CODES.size)
GRID, KNOTS = np.array([0.1, 0.5, 0.9]), 6
SITES = pd.Categorical.from_codes(CODES, ["a", "b", "c", "new"])
MANY_SITES = SITES.add_categories([*"xyz"])  # Too many for paths, so trajectories move them.
few_and_many = pytest.mark.parametrize("sites", [SITES, MANY_SITES], ids=["few", "many"])
KERNEL = {"n_knots": KNOTS, "domain": (0, 1), "ls": 0.4, "anchor": 0.5} | PAPER
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}


def sample(model, draws=700, **options):
    return pm.sample(draws, model=model, **{"chains": 2, "tune": 400} | QUIET | options)


def grouped(sites):
    with pm.Model() as model:
        amplitude = pm.LogNormal("amplitude", 0.5, 0.5)
        level = pm.Normal("level", shape=sites.categories.size)
        f = ps.ConstrainedGP(
            "f", X, "increasing", by=sites, amplitude=amplitude, level=level, **KERNEL
        )
        pm.Normal("y", f, pm.LogNormal("sigma", -1, 0.3), observed=Y)
    return model


def assert_same(first, second, curves, names):
    ours = ps.predict(first, "f", GRID).values
    assert dense.disagreement(ours, curves) < dense.LIMIT
    for name in names:
        assert dense.disagreement(first["posterior"][name], second[name]) < dense.LIMIT, name
    wider = 1.4 * ours - 0.4 * ours.mean(axis=(0, 1))
    assert dense.disagreement(wider, curves) > dense.LIMIT


@pytest.mark.slow
@few_and_many
def test_independent_groups_match_a_loop_over_lone_curves(sites):
    with pm.Model() as loop:
        amplitude, level = pm.LogNormal("amplitude", 0.5, 0.5), pm.Normal("level", shape=4)
        options = {"amplitude": amplitude, **KERNEL}
        each = [
            ps.ConstrainedGP(f"f{g}", X, "increasing", level=level[g], **options) for g in range(4)
        ]
        mean = pt.stack(each)[CODES, np.arange(X.size)]
        pm.Normal("y", mean, pm.LogNormal("sigma", -1, 0.3), observed=Y)
    ours, theirs = sample(grouped(sites)), sample(loop)
    twins = np.arange(sites.categories.size).clip(max=3)  # Groups without rows are all alike.
    curves = np.stack([ps.predict(theirs, f"f{g}", GRID) for g in twins], axis=2)
    assert_same(ours, theirs["posterior"], curves, ["amplitude", "sigma"])
    assert ours["posterior"]["f_coef"].dims[2:] == ("f_group", "f_coefficient")
    assert ours["posterior"]["f_coef"].min() >= 0
    assert (ours["sample_stats"]["ellipse_reflections"].mean() > 0) == (sites is SITES)


def assert_lp_is_the_models(model, idata):
    point = {rv: idata["posterior"][rv.name].values[0, -1] for rv in model.free_RVs}
    values = {}
    for rv, value in point.items():
        transform = model.rvs_to_transforms[rv]
        found = transform.forward(value, *rv.owner.inputs) if transform else pt.as_tensor(value)
        found = found.eval(point, on_unused_input="ignore")
        values[model.rvs_to_values[rv].name] = found
    assert idata["sample_stats"]["lp"][0, -1] == pytest.approx(model.compile_logp()(values))


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 7])
def test_priors_survive_an_amplitude_shared_by_three_kinds_of_curve(count):
    """Beside the other curves, six groups are split between two blocks."""
    with pm.Model() as model:
        options = {"amplitude": pm.LogNormal("amplitude", 0, 0.5), "n_knots": 4} | PAPER
        options["ls"] = pm.Uniform("ls", 0.2, 1)
        f = ps.ConstrainedGP("f", X, "increasing", by=np.arange(X.size) % count, **options)
        g = ps.ConstrainedGP(
            "g", X, "convex", by=CODES, group_amplitude=1, **options | {"plateaus": True}
        )
        h = ps.ConstrainedGP("h", X, "decreasing", **options)
        pm.Normal("y", pm.Normal("level") + f + g + h, 1e4, observed=Y)
    idata = sample(model)
    logs = np.log(idata["posterior"]["amplitude"].values)
    for draws, expected in ((logs, 0), (logs**2, 0.25), (idata["posterior"]["ls"].values, 0.6)):
        assert dense.error_in_mcse(draws, expected) < dense.LIMIT
    assert dense.error_in_mcse(logs**2, 0.125) > dense.LIMIT
    assert_lp_is_the_models(model, idata)


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [(2, 3), (2, 4)])
def test_a_batch_from_dist_gets_our_steps(size):
    with pm.Model() as model:
        prior = ps.ConstrainedGP.dist("increasing", amplitude=2, ls=0.4, n_knots=4, size=size)
        pm.Normal("y", model.register_rv(prior, "mine")[0, 0, 0], 1e4, observed=0)
    idata = sample(model)
    exact = dense.truncated_draws(4 * dense.correlation(4, 0.75, 0.4), 4000, RNG).reshape(2, -1, 4)
    draws = idata["posterior"]["mine"].values[:, :, 1, 2]
    assert "ellipse_sweeps" in idata["sample_stats"]
    assert dense.disagreement(draws, exact) < dense.LIMIT < dense.disagreement(1.3 * draws, exact)


@pytest.mark.slow
def test_divergences_are_reported_where_no_variable_is_left_for_a_nuts_step():
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", X, "increasing", by=MANY_SITES, amplitude=2, **KERNEL)
        pm.Potential("cliff", pt.switch(f[0] ** 2 < 1, 0, -1e5))
    with pytest.warns(UserWarning, match="diverged after tuning") as caught:
        sample(model)
    assert sum("diverged" in str(w.message) for w in caught) == 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [2, 7])
def test_each_group_may_have_its_own_amplitude_and_turn(count):
    x, codes = np.tile(np.geomspace(1, 100, 25), 2), np.repeat([0, 1], 25)
    y = np.exp(-(np.log(x / np.array([5, 30])[codes]) ** 2)) + RNG.normal(0, 0.05, 50)
    with pm.Model() as model:
        amplitude = pm.LogNormal("amplitude", 2.5, 0.5, shape=count)
        options = {"amplitude": amplitude, "level": pm.Normal("level", shape=count)}
        options |= {"by": pd.Categorical(codes, range(count)), "plateaus": False, "n_knots": 12}
        pm.Normal("y", ps.ConstrainedGP("f", x, "peak", **options), 0.1, observed=y)
    idata = sample(model, 200)
    turns = idata["posterior"]["f_turn"].mean(("chain", "draw"))
    np.testing.assert_allclose(turns[:2], [5, 30], 0.3)
    assert_lp_is_the_models(model, idata)


@pytest.mark.integration
@few_and_many
def test_parallel_chains_give_the_same_draws(sites):
    options = {"draws": 20, "tune": 100}
    here, there = sample(grouped(sites), **options), sample(grouped(sites), cores=2, **options)
    np.testing.assert_array_equal(here["posterior"]["f"], there["posterior"]["f"])


@pytest.mark.exhaustive
@few_and_many
def test_explicit_steps_give_the_same_posterior(sites):
    model, twin = grouped(sites), sample(grouped(sites))
    with model:
        steps = [ps.CirculantESS([model["f_coef"]]), pm.Slice([model["amplitude"]])]
    curves = ps.predict(twin, "f", GRID).values
    assert_same(sample(model, step=steps), twin["posterior"], curves, ["amplitude", "sigma"])


class NoGradient(Op):
    __props__ = ()
    itypes = otypes = [pt.dvector]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0].copy()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:In this model")
@few_and_many
def test_a_likelihood_without_a_gradient_gives_the_same_posterior(sites):
    found = []
    for through in (NoGradient(), pt.as_tensor):
        with pm.Model() as model:
            options = {"amplitude": pm.LogNormal("amplitude", 0.5, 0.5), **KERNEL}
            f = ps.ConstrainedGP("f", X, "increasing", by=sites, **options)
            pm.Normal("y", through(f), 1.5, observed=Y - 1)
        found.append(sample(model, 500, tune=200))
    curves = ps.predict(found[1], "f", GRID).values
    assert_same(found[0], found[1]["posterior"], curves, ["amplitude"])


def short_fit(table, constraint="increasing", **options):
    options = {"chains": 1, "tune": 100, "draws": 30, "n_knots": 6} | QUIET | options
    return ps.fit("x", "y", constraint, data=table, by="site", **options)


@pytest.mark.integration
def test_fit_drops_rows_without_a_label_and_stores_each_rows_own_curve():
    table = pd.DataFrame({"x": X, "y": Y, "site": SITES})
    table.loc[2, "site"] = None
    with pytest.warns(UserWarning, match="Dropped 1 of 23 rows with a missing value in `by`"):
        idata = short_fit(table)
    rows = idata["posterior"]["row"].values
    everyone = ps.predict(idata, "f", X[rows])
    assert everyone["site"].values.tolist() == ["a", "b", "c", "new"]
    np.testing.assert_allclose(
        idata["posterior"]["f"], everyone.values[..., CODES[rows], range(22)]
    )
    assert {"f_shared_coef", "group_amplitude", "level_sd"} <= set(idata["posterior"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "pool", "sites"),
    [
        (6, True, SITES),
        (13, False, SITES),
        (13, False, MANY_SITES),
        *(
            pytest.param(*case, marks=pytest.mark.exhaustive)
            for case in [
                *product([6, 10], [False], [SITES, MANY_SITES]),
                (10, True, SITES),
                (13, True, SITES),
            ]
        ),
    ],
)
def test_fit_keeps_the_shape_in_every_draw(index, pool, sites):
    (constraint, bounds), table = SHAPES[index], {"x": X, "y": Y / 2, "site": sites}
    idata = short_fit(table, constraint, bounds=bounds, pool=pool, plateaus=pool)
    curves = ps.predict(idata, "f").values
    assert curves.std(axis=1).max(axis=-1).min() > 0
    if bounds and not pool:  # With plateaus, clipping is what holds them.
        raw = unclipped(idata)
        assert bounds[0] - 1e-12 <= raw.min() and raw.max() <= bounds[1] + 1e-12
    if "increasing" in constraint:
        assert np.diff(curves).min() > -1e-9
    if "convex" in constraint:
        assert ps.predict(idata, "f", derivative=2).min() > -1e-9


@pytest.mark.exhaustive
def test_end_slopes_far_from_zero_and_near_it_converge():
    """One group ends steeply, one flat, and one in between."""
    x, codes = np.tile(np.linspace(0, 1, 12), 3), np.repeat(np.arange(3), 12)
    y = np.array([20, 0, 1])[codes] * x + 2 * x * (2 - x)
    with pm.Model() as model:
        options = {"amplitude": 4, "n_knots": KNOTS, "plateaus": True, "anchor": 0}
        f = ps.ConstrainedGP("f", x, ("increasing", "concave"), by=codes, **options)
        pm.Normal("y", f, 0.2, observed=y)
    idata = sample(model, chains=4, draws=500, tune=200)
    slopes = idata["posterior"]["f_coef"].values[..., -1]
    assert slopes.min() >= 0
    np.testing.assert_allclose(slopes.mean(axis=(0, 1)), [20, 0, 1], atol=1)
    dense.assert_converged({"posterior": {"slopes": slopes}}, ["slopes"])


@pytest.mark.exhaustive
def test_pooled_margins_on_their_bound_and_far_from_it_converge():
    x, codes, starts = np.tile(np.linspace(0, 1, 10), 3), np.repeat(np.arange(3), 10), [30, 0, 60]
    y = np.array(starts)[codes] + 2 * x * (2 - x) + np.random.default_rng(0).normal(0, 0.2, 30)
    with pm.Model() as model:
        options = {"amplitude": 4, "group_amplitude": 1, "n_knots": KNOTS, "bounds": (0, None)}
        f = ps.ConstrainedGP("f", x, ("increasing", "concave"), by=codes, **options)
        pm.Normal("y", f, 0.2, observed=y)
    idata = sample(model, chains=4, draws=500)
    margins = idata["posterior"]["f_coef"].values[..., -1]
    np.testing.assert_allclose(margins.mean(axis=(0, 1)), starts, atol=0.5)
    dense.assert_converged(idata, ["f_group_offset", "f_shared_coef"])
