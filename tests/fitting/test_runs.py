"""`fit` runs its chains itself: to `pm.sample`'s result, and until they agree."""

import logging
import threading

import arviz as az
import dense
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from benchmarks.hard_problems import CASES
from fitted import TINY, assert_converged, fit, simulate
from scipy.signal import lfilter

import pymc_shape as ps
from pymc_shape.fitting import runs, sampling
from pymc_shape.fitting.convergence import diagnose
from pymc_shape.sampler.block_sampler import BlockSampler

X, Y = simulate()
THROUGH_PYMC = {"keep_warning_stat": False}  # Any of pm.sample's other keywords would do.


def as_dataset(group):
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


@pytest.mark.parametrize("options", [{}, {"amplitude": 3, "ls": 0.3}], ids=["learned", "fixed"])
def test_the_trace_is_laid_out_as_pymcs(options, tmp_path):
    theirs = fit(X, Y, "increasing", **TINY, **THROUGH_PYMC, **options)
    ours = fit(X, Y, "increasing", **TINY, **options)
    assert type(ours) is type(theirs) and set(ours) == set(theirs)
    for group in theirs:
        one, other = as_dataset(ours[group]), as_dataset(theirs[group])
        xr.testing.assert_equal(one.coords.to_dataset(), other.coords.to_dataset())
        layouts = [{k: (v.dims, v.dtype) for k, v in d.data_vars.items()} for d in (one, other)]
        assert layouts[0] == layouts[1] and set(one.attrs) == set(other.attrs)
    ours.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(ps.predict(saved, "f", X), ours["posterior"]["f"])


@pytest.mark.integration
def test_trajectories_report_under_arvizs_names():
    options = {"by": np.arange(X.size) % 2, **TINY}
    theirs = fit(X, Y, "increasing", **THROUGH_PYMC, **options)["sample_stats"]
    ours = fit(X, Y, "increasing", **options)["sample_stats"]
    assert {"diverging", "n_steps", "energy", "lp"} <= set(ours.data_vars) <= set(theirs.data_vars)


@pytest.mark.integration
def test_the_posterior_is_that_of_pm_sample():
    ours = fit(X, Y, "increasing")["posterior"]
    theirs = fit(X, Y, "increasing", random_seed=2, **THROUGH_PYMC)["posterior"]
    for name in ours.data_vars:
        assert dense.disagreement(ours[name], theirs[name]) < dense.LIMIT, name
    assert dense.disagreement(1.05 * ours["sigma"], theirs["sigma"]) > dense.LIMIT


def test_threads_change_no_draw():
    short = {"tune": 100, "draws": 50, "chains": 3}
    one, three = (fit(X, Y, "increasing", cores=k, **short)["posterior"] for k in (1, 3))
    usual = fit(X, Y, "increasing", cores=None, progressbar="combined", **short)["posterior"]
    np.testing.assert_array_equal(one["f_coef"], usual["f_coef"])
    np.testing.assert_array_equal(one["f_coef"], three["f_coef"])
    assert len(np.unique(one["sigma"][:, -1])) == 3


def test_an_error_in_one_chain_ends_the_others(monkeypatch):
    draw, calls = BlockSampler.draw, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return draw(*arguments)

    monkeypatch.setattr(BlockSampler, "draw", failing)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fit(X, Y, "increasing", tune=10**7, cores=2)
    assert threading.active_count() <= threads


def autoregressive(rng, correlations):
    noise = rng.normal(size=(len(correlations), 4, 1200))
    return np.dstack([lfilter([1], [1, -c], e) for c, e in zip(correlations, noise, strict=True)])


@pytest.mark.parametrize("fault", ["none", "slow", "shifted", "wider", "tied"])
def test_the_diagnostics_find_arvizs_worst(fault):
    rng = np.random.default_rng(0)
    draws = autoregressive(rng, [0.97 if fault == "slow" else 0.6, *[0.1] * 40])[:, 200:]
    draws[0, :, 0] = {"shifted": 1 + draws[0, :, 0], "wider": 2 * draws[0, :, 0]}.get(
        fault, draws[0, :, 0]
    )
    draws[..., 0] = np.maximum(draws[..., 0], 0.5 if fault == "tied" else -np.inf)
    columns = np.moveaxis(draws, 2, 0)
    rhat, ess = diagnose([draws, np.ones((4, 1000, 1))])
    assert rhat == pytest.approx(max(float(az.rhat(c)) for c in columns), abs=1e-9)
    assert ess == pytest.approx(min(float(az.ess(c)) for c in columns), rel=0.05)


def test_chains_go_on_until_they_agree_and_keep_their_length(monkeypatch):
    seen = []

    def strict(parts):
        seen.append(np.dstack(list(parts)))
        return (1.05, 100.0) if len(seen) < 3 else diagnose(seen[-1:])

    monkeypatch.setattr(sampling, "diagnose", strict)
    idata = fit(X, Y, "increasing", n_knots=8)
    assert [draws.shape[:2] for draws in seen] == 3 * [(4, 1000)]
    np.testing.assert_array_equal(seen[2][:, :250], seen[0][:, 3::4])
    sweeps = idata["sample_stats"]["ellipse_sweeps"].values
    assert (sweeps[:, -1] == 4 * sweeps[:, 0]).all()


@pytest.fixture
def agreeing_late(monkeypatch):
    """Chains agree at the second look. The list holds what each look was given."""
    seen = []

    def strict(parts):
        seen.append(np.dstack(list(parts)))
        return (1.05, 100.0) if len(seen) < 2 else (1.0, 4000.0)

    monkeypatch.setattr(sampling, "diagnose", strict)
    return seen


def test_the_chains_of_many_rows_go_on_too(agreeing_late):
    sweeps = fit(*simulate(6000), "increasing", n_knots=8)["sample_stats"]["ellipse_sweeps"].values
    assert len(agreeing_late) == 2 and (sweeps[:, -1] == 2 * sweeps[:, 0]).all()


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    "keywords", [{"initvals": {"level": 1.0}}, {"var_names": ["sigma"]}], ids=str
)
def test_and_so_do_those_that_need_pm_sample(agreeing_late, keywords):
    options = {"n_knots": 8, "chains": 2, "tune": 50, "circulant_ess": {"sweeps": 3}}
    idata = fit(X, Y, "increasing", **options, **keywords)
    assert [draws.shape[:2] for draws in agreeing_late] == 2 * [(2, 1000)]
    assert (idata["sample_stats"]["ellipse_sweeps"] == 6).all()
    assert options["circulant_ess"] == {"sweeps": 3}


@pytest.mark.usefixtures("uncompiled")
def test_an_interrupted_run_is_not_made_again(agreeing_late):
    def interrupt(trace, draw):
        if draw.chain == 1 and draw.draw_idx == 900:
            raise KeyboardInterrupt

    idata = fit(X, Y, "increasing", n_knots=8, chains=2, tune=50, callback=interrupt)
    assert len(agreeing_late) == 1 and idata["posterior"].sizes["draw"] < 1000


def test_chains_that_never_agree_end_and_say_so(monkeypatch, caplog):
    monkeypatch.setattr(sampling, "diagnose", lambda draws: (1.5, 10.0))
    monkeypatch.setattr(sampling, "_PATIENCE", (2, 0))
    with pytest.warns(UserWarning, match="R-hat is 1.500 and ESS 10, even after") as caught:
        sweeps = fit(X, Y, "increasing", n_knots=8)["sample_stats"]["ellipse_sweeps"].values
    assert fit.__code__.co_filename in [w.filename for w in caught]
    assert (sweeps[:, -1] == 4 * sweeps[:, 0]).all()
    with caplog.at_level(logging.WARNING, "pymc"):
        sweeps = fit(X, Y, "increasing", draws=100, quiet=False, progressbar=False)["sample_stats"]
    assert (
        "Leave out `draws`" in caplog.text and not np.ptp(sweeps["ellipse_sweeps"].values, 1).any()
    )


@pytest.mark.slow
def test_divergences_are_logged(monkeypatch, caplog):
    real = runs.Chains.statistics.fget
    spoilt = property(lambda chains: real(chains) | {"diverging": np.eye(4, 100, dtype=bool)})
    monkeypatch.setattr(runs.Chains, "statistics", spoilt)
    with caplog.at_level(logging.WARNING, "pymc"):
        fit(X, Y, "increasing", chains=4, draws=100, quiet=False, progressbar=False)
    assert "4 draws diverged after tuning" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["women", "Loblolly"])
def test_bends_in_precise_data_converge_with_little_work(name):
    *arguments, options = CASES[name]
    assert_converged(fit(*arguments, **options))


@pytest.mark.slow
def test_a_likelihood_with_kinks_is_approximated_in_every_chain():
    """Its pointwise curvature is 0, with which hardly any exact path would be accepted."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 300)
    y = np.log1p(x) + (0.1 + 0.05 * x) * rng.normal(size=300)
    with pm.Model():
        priors = {"amplitude": pm.HalfNormal("amplitude", 5), "level": pm.Normal("level", 0, 5)}
        f = ps.ConstrainedGP("f", x, "increasing", plateaus=True, **priors)
        pm.AsymmetricLaplace("y", b=pm.HalfNormal("b", 10), mu=f, q=0.9, observed=y)
        idata = pm.sample(150, tune=410, chains=4, cores=1, random_seed=1, progressbar=False)
    assert idata["sample_stats"]["ellipse_reflections"].mean("draw").max() < 20
    assert az.ess(idata["posterior"]["level"].values) > 300
