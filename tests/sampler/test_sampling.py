"""A bare pm.sample converges, to the right answer, on easy and hard data."""

import json
import logging
import pickle
import warnings
from dataclasses import replace

import dense
import numpy as np
import pymc as pm
import pytest
from benchmarks.hard_problems import HARD
from handmade import shape_of
from problems import logarithm, regression, sample, sample_briefly, sigmoid, simulate, values
from pymc.stats.convergence import log_warning_stats

import pymc_shape as ps
from pymc_shape.numerics.prior import correlation
from pymc_shape.sampler.adaptation import refitting
from pymc_shape.steps.warning import Warner

pytestmark = pytest.mark.usefixtures("uncompiled")
SCALARS = ["amplitude", "level", "sigma"]


def cars_model(cars, **options):
    x, y = cars.mileage.to_numpy(float), np.log(cars.price.to_numpy())
    return regression(x, y, "decreasing", domain=(0, 255419), **options)


def sample_and_count_warnings(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = sample(model, **options)
    return idata, sum("press hard" in str(warning.message) for warning in caught)


def test_the_log_names_both_steps(caplog):
    with caplog.at_level(logging.INFO, logger="pymc"):
        sample_briefly(regression(*simulate()))
    assert "CirculantESS: [level, f_coef, sigma]" in caplog.text
    assert "DurbinMetropolis: [amplitude]" in caplog.text
    assert "NUTS" not in caplog.text


@pytest.mark.slow
def test_cars_matches_the_reference(cars, reference_data):
    reference = json.loads((reference_data / "cars_reference.json").read_text())
    idata, warned = sample_and_count_warnings(cars_model(cars))
    assert not warned
    dense.assert_converged(idata, ["f", *SCALARS])
    curve = ps.predict(idata, "f", reference["x"]).values
    for name, draws in (("f", curve), ("amplitude", values(idata, "amplitude"))):
        mean, sd = np.array(reference[f"{name}_mean"]), np.array(reference[f"{name}_sd"])
        assert np.all(abs(draws.mean(axis=(0, 1)) - mean) < 0.15 * sd)
        assert np.all(abs(draws.std(axis=(0, 1)) / sd - 1) < 0.1)
    assert np.diff(ps.predict(idata, "f", np.linspace(-1e4, 3e5, 2000)).values).max() <= 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_data_keep_the_shape_and_warn_once_if_they_press_on_it(name):
    truth, rows, noise, options, presses = HARD[name]
    model = regression(*simulate(truth, rows, noise), **options)
    idata, warned = sample_and_count_warnings(model, chains=2, tune=500, draws=100)
    assert warned == presses
    # On the coefficients, because `predict` would clip a curve that had passed its bounds.
    support, coefficients = shape_of(model).support, values(idata, "f_coef")
    assert support.has_walls != ("plateaus" in options)
    assert (coefficients >= support.lower).all()
    assert (coefficients @ support.rise <= support.top).all()


@pytest.mark.slow
@pytest.mark.parametrize("learn", [(), ("ls",)])
def test_many_knots_give_the_same_posterior_with_and_without_the_fft(monkeypatch, learn):
    model, traces = regression(*simulate(), n_knots=170, learn=learn), []
    for knots in (correlation.FFT_FROM, 171):
        monkeypatch.setattr(correlation, "FFT_FROM", knots)
        step = ps.CirculantESS(model=model)
        traces.append(sample(model, step=step, chains=2, tune=200, draws=500))
        curve = step.sampler.blocks[0].block.state.covariance.correlations.curves[0]
        assert bool(curve.product_length) == (knots <= 170)
    for name in ("f", *SCALARS, *learn):
        assert dense.disagreement(*(values(idata, name) for idata in traces)) < dense.LIMIT


def test_the_warning_comes_once_from_worker_processes():
    model = regression(*simulate(sigmoid, 1000))
    idata, warned = sample_and_count_warnings(model, cores=2, tune=200, draws=20)
    assert warned == 1
    assert "warning" not in idata["sample_stats"]


@pytest.mark.parametrize("level", [logging.INFO, logging.ERROR])
def test_a_workers_warning_is_given_when_pymc_logs_it_and_not_when_it_is_unpickled(caplog, level):
    warner = Warner()
    warner.process += 1
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(level, logger="pymc"):
        warnings.simplefilter("always")
        statistics = pickle.loads(pickle.dumps([{"warning": warner.warn("", "Mind the walls.")}]))
        assert not caught
        log_warning_stats(2 * statistics)
    assert [str(warning.message) for warning in caught] == ["Mind the walls."]
    assert not caplog.text


@pytest.mark.slow
def test_the_papers_sampler_agrees_with_the_default():
    model = regression(*simulate(rows=12, noise=1.0), n_knots=6, sharpness=50, normalize=False)
    with model:
        ours = sample(model)
        scalars = [model[name] for name in ("f_coef", "level", "sigma")]
        steps = [ps.CirculantESS(scalars, ellipse="prior"), ps.DurbinMetropolis(moves="centred")]
    paper = sample(model, step=steps)
    assert not paper["sample_stats"]["ellipse_reflections"].any()
    for name in ("f", *SCALARS):
        assert dense.disagreement(values(paper, name), values(ours, name)) < dense.LIMIT
    assert values(ours, "f_coef").min() < 0  # The relaxed constraint is never clipped.


@pytest.mark.slow
def test_the_papers_improper_priors_can_be_written():
    x, y = simulate(rows=100)
    with pm.Model() as model:
        amplitude, sigma = (pm.math.exp(pm.Flat(name)) for name in ("log_amplitude", "log_sigma"))
        f = ps.ConstrainedGP(
            "f", x, "increasing", amplitude=amplitude, level=pm.Flat("level"), plateaus=False
        )
        pm.Normal("y", f, sigma, observed=y)
    idata = sample(model)
    dense.assert_converged(idata, ["f", "log_amplitude", "log_sigma"])
    assert abs(values(idata, "f").mean(axis=(0, 1)) - logarithm(x)).mean() < 0.1


def test_a_refit_from_wild_gradients_is_not_installed(monkeypatch):
    """Early in tuning, a hierarchy can give such gradients."""
    real, calls = refitting.take_sample, []

    def spoilt(*arguments):
        calls.append(found := real(*arguments))
        wild = replace(found, gradients=0 * found.gradients + 1e20)
        return wild if len(calls) > 2 else found

    monkeypatch.setattr(refitting, "take_sample", spoilt)
    idata = sample_briefly(regression(*simulate()), chains=1)
    assert len(calls) > 2 and idata["sample_stats"]["ellipse_accept"].mean() > 0.5
    assert 0.2 < values(idata, "sigma").min() < values(idata, "sigma").max() < 0.5
