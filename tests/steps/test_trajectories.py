"""One sampler for the whole model: who gets which variable, PyMC's habits, and its adaptation."""

from dataclasses import astuple

import arviz as az
import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from problems import Opaque, regression, sample, sample_briefly, simulate, values
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep

import pymc_shape as ps
from pymc_shape.sampler.adaptation import thinning
from pymc_shape.sampler.adaptation.masses import fit_mass
from pymc_shape.sampler.adaptation.shearing import conjugate_gradients
from pymc_shape.sampler.mcmc import mass as masses
from pymc_shape.sampler.mcmc import u_turn
from pymc_shape.steps.compiled_nuts import CompiledNUTS

pytestmark = pytest.mark.usefixtures("uncompiled")
OTHERS = {"level", "spread", "z", "sigma"}


def hierarchy(groups=20, through=lambda mean: mean, **options):
    """Each group has its own range of x."""
    x, y = simulate(rows=5 * groups)
    group = np.arange(x.size) // 5
    y = y + np.random.default_rng(1).normal(0, 0.4, groups)[group]
    with pm.Model() as model:
        options = {"constraint": "increasing", "plateaus": False} | options
        if "bounds" not in options:
            options["level"] = pm.Normal("level", 0, 5)
        f = ps.ConstrainedGP("f", x, amplitude=pm.HalfNormal("amplitude", 5), n_knots=12, **options)
        effects = pm.HalfNormal("spread") * pm.Normal("z", shape=groups)
        pm.Normal("y", through(f + effects[group]), pm.HalfNormal("sigma"), observed=y)
    return model


def steps_of(model, step=None, **options):
    assigned, plain = assign_step_methods(model, step), {"mode": "FAST_COMPILE"}
    return instantiate_steppers(model, *assigned, step_kwargs=options, compile_kwargs=plain)


def owners(model, steps):
    return {type(s): {model.values_to_rvs[v].name for v in s.vars} for s in steps}


@pytest.fixture(scope="module")
def idata():
    return sample(hierarchy(), chains=2, tune=500, draws=500)


def test_a_bare_sample_gives_pymc_only_what_trajectories_cannot_take():
    with hierarchy() as model:
        pm.Bernoulli("on", 0.5), pm.VonMises("angle", 0, 1)
        pm.Normal("seen", Opaque()(pm.Normal("rough", shape=2)), observed=[0, 1])
    chosen = assign_step_methods(model)[1]
    assert {step: {model.values_to_rvs[v].name for v in chosen[step]} for step in chosen} == {
        ps.CirculantESS: {"f_coef"},
        ps.DurbinMetropolis: {"amplitude"},
        CompiledNUTS: OTHERS,
        pm.BinaryGibbsMetropolis: {"on"},
        pm.NUTS: {"angle"},
        pm.Metropolis: {"rough"},
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"circulant_ess": {"carry": False}},
        {"circulant_ess": {"ellipse": "prior"}},
        {"nuts": {"scaling": np.ones(23)}},
    ],
    ids=str,
)
def test_pymcs_own_nuts_takes_over_when_asked_for(options):
    model = hierarchy()
    assert owners(model, steps_of(model, **options))[pm.NUTS] == OTHERS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In this model")
def test_pymcs_own_nuts_takes_over_if_the_curve_has_no_gradient():
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", [0, 1], "increasing", amplitude=1, n_knots=3)
        pm.Normal("y", Opaque()(f) + pm.Normal("z", shape=2), observed=[0, 1])
    assert owners(model, steps_of(model))[pm.NUTS] == {"z"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In this model")
@pytest.mark.parametrize(
    "beside", ["vector", pytest.param("hyperprior", marks=pytest.mark.exhaustive)]
)
def test_a_scalar_without_a_gradient_is_sampled_all_the_same(beside):
    with pm.Model() as model:
        rough = Opaque()(pm.Normal("rough")[None])[0]
        other = pm.HalfNormal("other", shape=(2,) if beside == "vector" else ())
        amplitude = pm.HalfNormal("amplitude", other.sum())
        f = ps.ConstrainedGP("f", [0, 1], "increasing", amplitude=amplitude, n_knots=3)
        pm.Normal("y", f + rough, observed=[0, 1])
    found = sample(model, chains=1, tune=12, draws=30)
    assert ("ellipse_accept" in found["sample_stats"]) and np.ptp(values(found, "rough")) > 0
    assert np.ptp(values(found, "other")) > 0


@pytest.mark.integration
def test_explicit_steps_keep_their_variables():
    with hierarchy() as model:
        steps = steps_of(model, pm.Metropolis([model["z"]]))
        assert owners(model, steps)[ps.CirculantESS] == {"f_coef", "level", "spread", "sigma"}
        assert CompiledNUTS not in owners(model, steps)
        assert owners(model, steps_of(model, ps.CirculantESS(carry=False)))[pm.NUTS] == {"z"}
        assert owners(model, steps_of(model, ps.CirculantESS()))[CompiledNUTS] == {"z"}


@pytest.mark.integration
def test_a_step_reused_in_a_loop_of_ones_own_leaves_the_other_variables_alone():
    model = hierarchy()
    step, point = ps.CirculantESS(model=model), model.initial_point(0)
    assert np.ptp(values(sample_briefly(model, step=step), "z")) > 0
    for _ in range(5):
        point = step.step(point)[0]
    assert point["level"] != 0 and not point["z"].any()


@pytest.mark.integration
def test_the_statistics_have_pymcs_names_and_shapes(idata):
    found = idata["sample_stats"]
    names = {"diverging", "energy", "lp", "n_steps", "tree_depth", "step_size", "acceptance_rate"}
    for name in names | {"reached_max_treedepth", "ellipse_accept", "durbin_accept_centred"}:
        assert found[name].shape == (2, 500) and np.isfinite(found[name]).all(), name
    assert found["diverging"].dtype == bool
    assert 0.7 < found["acceptance_rate"].mean() < 0.99
    # The kinetic energy is half a χ² with as many degrees of freedom as there are variables.
    kinetic = (found["energy"] + found["lp"]).values
    assert dense.error_in_mcse(kinetic, (12 + 23) / 2) < dense.LIMIT


@pytest.mark.integration
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"constraint": ("increasing", "concave")},
        {"sharpness": 5, "normalize": False},
        {"bounds": (0, 4)},
    ],
    ids=str,
)
def test_lp_is_the_models_log_density(options):
    model, seen = hierarchy(**options), []
    logp = model.compile_logp()
    found = sample(
        model, chains=1, tune=20, draws=5, callback=lambda draw, **_: seen.append(logp(draw.point))
    )
    np.testing.assert_allclose(found["sample_stats"]["lp"].values[0], seen[20:], rtol=1e-7)


@pytest.mark.integration
def test_lp_is_written_once_beside_pymcs_own_nuts():
    model, seen = hierarchy(), []
    logp, step = model.compile_logp(), pm.NUTS([model["spread"]], model=model, max_treedepth=2)
    options = {"callback": lambda draw, **_: seen.append(logp(draw.point)), "step": step}
    trace = sample(model, chains=1, tune=5, draws=5, return_inferencedata=False, **options)
    (name,) = (name for name in trace.stat_names if name in ("lp", "model_logp"))
    np.testing.assert_allclose(trace.get_sampler_stats(name).ravel(), seen[5:], rtol=1e-7)


@pytest.mark.integration
def test_options_for_nuts_are_honoured(idata):
    usual = idata["sample_stats"]

    def statistics(**options):
        return sample(hierarchy(), chains=1, tune=300, draws=100, **options)["sample_stats"]

    careful, bold = statistics(target_accept=0.99), statistics(nuts={"target_accept": 0.5})
    assert careful["acceptance_rate"].mean() > 0.96 and bold["acceptance_rate"].mean() < 0.7
    assert careful["step_size"].max() < usual["step_size"].min() < bold["step_size"].min()
    fixed = statistics(nuts={"max_treedepth": 2, "adapt_step_size": False, "step_scale": 0.1})
    assert fixed["tree_depth"].max() == 2 and fixed["reached_max_treedepth"].all()
    np.testing.assert_allclose(fixed["step_size"], 0.1 / (12 + 23) ** 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [60, 200], ids=["following the noise", "plain"])
def test_target_accept_works_in_a_small_model_too(rows):
    found = sample_briefly(regression(*simulate(rows=rows)), target_accept=0.95)["sample_stats"]
    assert found["acceptance_rate"].mean() > 0.9


@pytest.mark.integration
@pytest.mark.parametrize(
    "options",
    [
        {"target_accept": 1},
        {"target_accept": "high"},
        {"max_treedepth": 0},
        {"max_treedepth": 2.5},
        {"Emax": -1},
    ],
)
def test_bad_options_for_nuts_are_refused(options):
    ((name, value),) = options.items()
    with pytest.raises(ValueError, match=f"`{name}` is {value!r}. Pass"):
        sample_briefly(hierarchy(), nuts=options)


@pytest.mark.slow
def test_a_cliff_is_reported_as_divergences_also_on_the_progress_bar():
    with pm.Model() as model:
        ps.ConstrainedGP("f", [0, 1], "increasing", amplitude=1, n_knots=3)
        pm.Potential("cliff", pt.switch(pm.Normal("z", shape=8)[0] < 2, 0, -np.inf))
    found = sample(model, chains=2, progressbar=True)["sample_stats"]
    assert found["diverging"].sum() > 0
    np.testing.assert_array_equal(found["divergences"], found["diverging"].cumsum("draw"))
    (update,) = CompiledNUTS._make_progressbar_update_functions()
    assert update({"divergences": 1, "step_size": 0.1, "tree_size": 3})["failing"]
    columns, _ = CompoundStep(steps_of(model))._progressbar_config()
    assert "Divergences" in [column.get_table_column().header for column in columns]


@pytest.mark.integration
@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.exhaustive)])
def test_a_seed_gives_the_same_draws_in_any_process(context):
    here, there = sample_briefly(hierarchy()), sample_briefly(hierarchy(), cores=2, mp_ctx=context)
    np.testing.assert_array_equal(values(here, "z"), values(there, "z"))


@pytest.mark.integration
def test_nothing_adapts_after_tuning():
    model = hierarchy()
    step, point, seen = CompoundStep(steps_of(model)), model.initial_point(0), []
    host = next(each for each in step.methods if isinstance(each, ps.CirculantESS))
    step.set_rng(0) if hasattr(step, "set_rng") else step.setup_chain(
        np.random.default_rng(0), 0, 0
    )
    for draw in range(200):
        if draw == 85:
            step.stop_tuning()
        point = step.step(point)[0]
        sampler = host.sampler.blocks[0]
        seen.append([astuple(sampler.tuning), sampler.block.layout.shear.slopes.copy()])
    np.testing.assert_equal(seen[-1], seen[84])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(seen[40], seen[84])


@pytest.mark.slow
def test_the_curve_and_the_intercept_mix_beside_thousands_of_groups():
    found = sample(hierarchy(2000), chains=2, tune=450, draws=300, var_names=["level", "f"])
    for draws in (values(found, "level"), values(found, "f")[..., 5000]):
        assert float(az.ess(draws)) > 200


def test_conjugate_gradients_match_a_dense_solve_and_stop_at_negative_curvature():
    rng = np.random.default_rng(0)
    root, targets = rng.normal(size=(12, 30)), 1e6 * rng.normal(size=(3, 12))
    matrix = root @ root.T
    found = conjugate_gradients(lambda rows: rows @ matrix, targets, 1 / np.diag(matrix))
    np.testing.assert_allclose(found, np.linalg.solve(matrix, targets.T).T, atol=0.1)
    assert not conjugate_gradients(lambda rows: -rows, targets, np.ones(12)).any()


def factor_of(mass, size):
    factor, transposed = np.zeros((size, size)), np.eye(size)
    for unit, column, row in zip(np.eye(size), factor, transposed, strict=True):
        masses.colour(mass, unit, column)
        masses.whiten_gradient(mass, row)
    np.testing.assert_allclose(transposed, factor.T, atol=1e-9)
    return factor.T


@pytest.mark.parametrize("leading", [0, 2])
def test_the_mass_matrix_of_a_gaussian_is_near_its_covariance(leading):
    rng = np.random.default_rng(0)
    root = (np.eye(10) + rng.normal(size=(10, 10))) * 10.0 ** rng.uniform(-3, 3, (10, 1))
    covariance, draws = root @ root.T, rng.normal(size=(40, 10)) @ root.T
    slopes = np.zeros((leading, 10))
    slopes[:, 2:] = np.linalg.solve(covariance[:2, :2], covariance[:2, 2:])[:leading]
    mass = fit_mass(draws, -np.linalg.solve(covariance, draws.T).T, np.ones(10), slopes)
    sds = np.linalg.svd(np.linalg.solve(factor_of(mass, 10), root), compute_uv=False)
    assert sds.min() > 0.7 and sds.max() < 1.42


def test_an_orbit_has_turned_after_half_its_period():
    def turned(time):
        stack = u_turn.make_stack(3, 2)
        for k, leaf in enumerate(stack[:4]):
            u_turn.set_leaf(leaf, 1.0, np.array([np.cos(k * time / 3), np.sin(k * time / 3)]))
        pairs = u_turn.merge(stack[0], stack[1]), u_turn.merge(stack[2], stack[3])
        return any(pairs) or u_turn.merge(stack[0], stack[2])

    assert [turned(time) for time in (1.0, 3.0, 3.3, 6.0)] == [False, False, True, True]


def test_a_long_memory_gets_more_trajectories_the_less_of_it_was_seen():
    def count(decay, seen):
        return thinning.choose_trajectories(decay, seen, 5e5)

    assert count(0.1, 10**6) == 7 < count(0.1, 1000) < count(0.1, 250) == 15
    assert count(1.0, 10**6) == count(1.0, 250)
