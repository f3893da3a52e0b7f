"""PyMC's usual workflow, on a model with a curve."""

import copy
import pickle
import subprocess
import sys
import warnings

import arviz as az
import cloudpickle
import dense
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from problems import PAPER, QUIET, Opaque, regression, sample, sample_briefly, simulate, values

import pymc_shape as ps

X, Y = simulate()


@pytest.fixture
def model():
    return regression(X, Y)


@pytest.fixture(scope="module")
def idata():
    return sample(regression(X, Y))


@pytest.fixture(scope="module")
def brief():
    return sample_briefly(regression(X, Y))


def assert_same_posterior(found, expected, names=("f", "amplitude", "sigma")):
    for name in names:
        assert dense.disagreement(values(found, name), values(expected, name)) < dense.LIMIT, name


@pytest.mark.integration
def test_predictive_draws_and_loo(model, idata):
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=0)
        predicted = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=0)
        scored = pm.compute_log_likelihood(copy.deepcopy(idata), progressbar=False)
    assert np.diff(prior["prior"]["f"].values).min() >= 0
    noise = predicted["posterior_predictive"]["y"].values - values(idata, "f")
    assert (noise / values(idata, "sigma")[..., None]).std() == pytest.approx(1, abs=0.01)
    loo = az.loo(scored)
    assert 2 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 12


@pytest.mark.parametrize("new", [[0.3], [-1.0, 0.3, 0.5, 7.0]])
def test_set_data_predicts_from_the_fitted_curve(model, brief, new):
    with model:
        pm.set_data({"x": new})
        found = pm.sample_posterior_predictive(brief, var_names=["f", "y"], progressbar=False)
    expected = ps.predict(brief, "f", new).values
    np.testing.assert_allclose(found["posterior_predictive"]["f"].values, expected, atol=1e-12)
    assert found["posterior_predictive"]["y"].shape == expected.shape


def test_sampling_again_uses_the_new_data_even_with_old_steps(model):
    steps = [ps.CirculantESS(model=model), ps.DurbinMetropolis(model=model)]
    before = sample_briefly(model, step=steps)
    pm.set_data({"x": X[::2], "seen": Y[::2] + 5}, model=model)
    for step in (steps, None):
        shift = values(sample_briefly(model, step=step), "level") - values(before, "level")
        assert shift.mean() == pytest.approx(5, abs=0.2)


@pytest.mark.integration
def test_dims_nested_models_and_graphviz():
    with pm.Model(coords={"row": range(X.size)}) as outer, pm.Model("inner"):
        level, amplitude = pm.Normal("level", 0, 5), pm.HalfNormal("amplitude", 8)
        f = ps.ConstrainedGP(
            "f", X, "increasing", amplitude=amplitude, level=level, dims="row", **PAPER
        )
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=Y, dims="row")
    found = sample_briefly(outer)
    assert found["posterior"]["inner::f"].dims == ("chain", "draw", "row")
    np.testing.assert_allclose(ps.predict(found, "inner::f", X), values(found, "inner::f"))
    assert "ConstrainedGP" in pm.model_to_graphviz(outer).source
    assert "ConstrainedGP" in outer.str_repr()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The `pymc.dims` module is experimental")
def test_variables_with_named_dimensions(idata, uncompiled):
    from pymc import dims

    with pm.Model(coords={"row": range(X.size)}) as model:
        level, amplitude = dims.Normal("level", 10, 5), dims.HalfNormal("amplitude", 8)
        f = ps.ConstrainedGP("f", X, "increasing", amplitude=amplitude, level=level, **PAPER)
        mean, seen = (dims.as_xtensor(column, dims=("row",)) for column in (f, Y))
        dims.Normal("y", mean, dims.HalfNormal("sigma", 1), observed=seen)
    assert_same_posterior(sample(model, chains=2), idata)


@pytest.mark.slow
def test_do_and_observe(model, uncompiled):
    for changed in (pm.do(model, {"amplitude": 0.01}), pm.observe(model, {"amplitude": 0.01})):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data press hard")
            found = sample_briefly(changed)
        assert "durbin_accept_centred" not in found["sample_stats"]
        assert np.ptp(ps.predict(found, "f").values, axis=-1).max() < 0.1


@pytest.mark.integration
def test_initvals_are_used_and_checked(model):
    start = {"f_coef": np.full(50, 40.0), "amplitude": 50}
    far = sample(model, initvals=start, tune=0, draws=1, chains=1, circulant_ess={"sweeps": 1})
    assert values(far, "amplitude").item() > 10
    for cores in (1, 2):
        with pytest.raises(Exception, match=r"(?s)f_coef.*Pass `initvals`"):
            sample_briefly(model, initvals={"f_coef": -start["f_coef"]}, cores=cores)


@pytest.mark.integration
@pytest.mark.parametrize(
    "context", ["fork", "spawn", pytest.param("forkserver", marks=pytest.mark.exhaustive)]
)
def test_a_seed_gives_the_same_draws_in_any_process(model, brief, context):
    found = sample_briefly(model, cores=2, mp_ctx=context)
    np.testing.assert_array_equal(values(found, "f_coef"), values(brief, "f_coef"))


def test_chains_start_apart_and_differ(model):
    found = sample(model, tune=5, draws=5, discard_tuned_samples=False)
    for group in ("warmup_posterior", "posterior"):
        assert np.unique(found[group]["amplitude"].values[:, 0]).size == 4
        assert np.unique(found[group]["f_coef"].values[:, 0, 0]).size == 4


@pytest.mark.integration
def test_a_cloudpickled_model_samples_in_another_process(model, brief, tmp_path):
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    script = f"""
import pickle, pymc as pm
idata = pm.sample(100, tune=100, chains=2, model=pickle.load(open("model", "rb")), **{QUIET})
pickle.dump(idata["posterior"]["f_coef"].values, open("draws", "wb"))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    found = pickle.loads((tmp_path / "draws").read_bytes())
    np.testing.assert_array_equal(found, values(brief, "f_coef"))


def test_sampling_inside_another_models_context(model, brief):
    with regression(X, -Y, "decreasing"):
        found = sample_briefly(model)
    np.testing.assert_array_equal(values(found, "f"), values(brief, "f"))


@pytest.mark.integration
@pytest.mark.parametrize(
    "steps",
    [
        lambda m: [ps.DurbinMetropolis(), ps.CirculantESS()],
        lambda m: ps.DurbinMetropolis([m["amplitude"]], moves="centred"),
        lambda m: ps.CirculantESS([m["f_coef"]]),
        lambda m: [pm.Slice([m["amplitude"]]), pm.Slice([m["sigma"]])],
    ],
    ids=["both", "only durbin", "only the coefficients", "others"],
)
def test_explicit_steps(model, idata, steps):
    with model:
        assert_same_posterior(sample(model, step=steps(model), chains=2), idata)


@pytest.mark.exhaustive
def test_plateaus_under_nuts_with_or_without_our_walk(uncompiled):
    model = regression(*simulate(rows=12, noise=1.0), n_knots=4, plateaus=True)
    expected = sample(model)
    with model:
        for variables in (model.free_RVs, [model["f_coef"]]):
            step = pm.NUTS(variables, target_accept=0.9, compile_kwargs={"mode": "NUMBA"})
            found = sample(model, step=step, chains=2, tune=400, draws=600, nuts_sampler="pymc")
            assert_same_posterior(found, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pm.sample(nuts_sampler="nutpie"), "'nutpie'.*for_nuts"),
        (lambda m: pm.sample(nuts_sampler="numpyro"), "'numpyro'.*for_nuts"),
        (lambda m: pm.NUTS([m["f_coef"]]), "CirculantESS.*for_nuts"),
        (lambda m: pm.fit(10), "pm.sample.*for_nuts"),
        (lambda m: pm.find_MAP(), "pm.sample.*for_nuts"),
        (lambda m: pm.sample_smc(20, chains=1, cores=1, progressbar=False), "for_nuts"),
        (lambda m: ps.CirculantESS(ellipse="wide"), "`ellipse` is 'wide'"),
        (lambda m: ps.CirculantESS(sweeps=0), "`sweeps` is 0"),
        (lambda m: ps.CirculantESS([m["f"]]), "f_coef"),
        (lambda m: ps.CirculantESS([m["sigma"]]), "f_coef"),
        (lambda m: ps.CirculantESS([m["f_coef"], m["amplitude"]]), "DurbinMetropolis takes"),
        (lambda m: ps.DurbinMetropolis([m["sigma"]]), "amplitude"),
        (lambda m: ps.DurbinMetropolis(moves="some"), "`moves` is 'some'"),
    ],
)
def test_other_engines_and_bad_steps_are_refused(model, call, message):
    with model, pytest.raises((ValueError, TypeError), match=message):
        call(model)


@pytest.mark.slow
def test_float32(idata):
    with pytensor.config.change_flags(floatX="float32"):
        found = sample(regression(X, Y), chains=2)
    assert values(found, "f").dtype == values(found, "sigma").dtype == np.float32
    assert_same_posterior(found, idata)


def test_progress_bar_and_interruption(model):
    def interrupt(trace, draw):
        if draw.draw_idx == 150:
            raise KeyboardInterrupt

    found = sample(model, tune=100, draws=10**5, chains=1, progressbar=True, callback=interrupt)
    assert 45 < values(found, "f").shape[1] < 55


@pytest.mark.slow
def test_an_op_without_numba_or_gradient_takes_the_slow_path(idata, monkeypatch):
    with pm.Model() as model:
        level, amplitude = pm.Normal("level", 10, 5), pm.HalfNormal("amplitude", 8)
        f = ps.ConstrainedGP("f", X, "increasing", amplitude=amplitude, level=level, **PAPER)
        pm.Normal("y", Opaque()(f), pm.HalfNormal("sigma"), observed=Y)
    with pytest.warns(UserWarning) as caught:
        found = sample(model, chains=2)
    assert sum("Opaque" in str(warning.message) for warning in caught) == 1
    assert_same_posterior(found, idata)
    monkeypatch.setattr(Opaque, "failure", OSError("from the Op"))
    with pytest.warns(UserWarning, match="Opaque"), pytest.raises(OSError, match="from the Op"):
        sample_briefly(model)


@pytest.mark.slow
def test_a_likelihood_that_is_not_finite_is_a_rejection(idata, uncompiled):
    top, low = np.quantile(values(idata, "f")[..., -1], 0.6), np.median(values(idata, "sigma"))
    with regression(X, Y) as model:
        pm.Potential("ceiling", pt.switch(model["f"][-1] < top, 0, -np.inf))
        pm.Potential("floor", pt.switch(model["sigma"] > low, 0, np.nan))
    found = sample(model, initvals={"level": 0})
    kept = (values(idata, "f")[..., -1] < top) & (values(idata, "sigma") > low)
    assert values(found, "f")[..., -1].max() < top and values(found, "sigma").min() > low
    assert dense.disagreement(values(found, "f"), values(idata, "f")[kept][None]) < dense.LIMIT
