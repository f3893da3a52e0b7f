"""Prior draws, sampling without data, calibration, and the end of adaptation."""

from dataclasses import astuple

import dense
import numpy as np
import pymc as pm
import pytest
from calibration import LEVEL, smallest_p_value, study
from problems import PAPER, regression, sample, sample_briefly, simulate, values

import pymc_shape as ps
from pymc_shape.numerics.prior.orthant import log_orthant, orthant_table
from pymc_shape.numerics.prior.shapes import parse_shape
from pymc_shape.sampler.mcmc import prior_draws

pytestmark = pytest.mark.usefixtures("uncompiled")


def draws_of(count, constraint="increasing", **options):
    dist = ps.ConstrainedGP.dist(constraint, size=(2, count // 2), **options)
    return pm.draw(dist, random_seed=0, mode="FAST_COMPILE")


@pytest.mark.slow
@pytest.mark.parametrize("batches", [(), prior_draws.REJECTION_BATCHES], ids=["chain", "default"])
def test_prior_draws_match_plain_rejection(monkeypatch, batches):
    monkeypatch.setattr(prior_draws, "REJECTION_BATCHES", batches)
    covariance, rng = 4 * dense.correlation(12, 0.75, 0.2), np.random.default_rng(1)
    expected = dense.truncated_draws(covariance, 4000, rng).reshape(2, -1, 12)
    found = draws_of(4000, amplitude=2, nu=0.75, ls=0.2, n_knots=12)
    assert dense.disagreement(found, expected) < dense.LIMIT
    folded = abs(rng.multivariate_normal(np.zeros(12), covariance, (2, 2000)))
    assert dense.disagreement(folded, expected) > dense.LIMIT


@pytest.mark.slow
def test_prior_draws_are_right_where_the_orthant_is_tiny():
    """At ν = 1/2 the knots are a Markov chain, so quadrature gives the exact means."""
    n_knots, ls = 50, 0.03
    assert log_orthant(orthant_table(n_knots), 0.5, 1 / (49 * ls)) < np.log(1e-6)
    rho, grid = np.exp(-1 / (49 * ls)), np.arange(0.005, 7, 0.01)
    transition = np.exp(-((grid[None] - rho * grid[:, None]) ** 2) / (2 * (1 - rho**2)))
    forward, backward = [np.exp(-(grid**2) / 2)], [np.ones(grid.size)]
    for _ in range(n_knots - 1):
        forward.append(forward[-1] @ transition / forward[-1].sum())
        backward.append(transition @ backward[-1] / backward[-1].sum())
    marginals = np.array(forward) * np.array(backward[::-1])
    means = marginals @ grid / marginals.sum(axis=1)
    found = draws_of(1500, amplitude=1, nu=0.5, ls=ls, n_knots=n_knots)
    assert max(map(dense.error_in_mcse, dense.columns(found), means)) < dense.LIMIT
    assert dense.error_in_mcse(found.mean(axis=2), means.mean()) < dense.LIMIT
    assert dense.error_in_mcse(found.mean(axis=2), np.sqrt(2 / np.pi)) > dense.LIMIT


@pytest.mark.exhaustive
@pytest.mark.parametrize(("nu", "ls"), [(0.5, 0.03), (5.0, 0.02)])
def test_the_chain_behind_prior_draws_forgets_its_start(nu, ls):
    support, rng = parse_shape("increasing").support, np.random.default_rng(0)

    def ends(start, paths):
        prior, point = prior_draws.curve_covariance(support, 1.0, nu, ls), np.full(50, start)
        found = [prior_draws.run_from(point, support, prior, paths, rng) for _ in range(300)]
        return np.reshape(found, (2, -1, 50))

    paths = prior_draws.PATHS
    assert dense.disagreement(ends(0.2, paths), ends(10.0, paths)) < dense.LIMIT
    assert dense.disagreement(ends(0.2, 1), ends(10.0, 1)) > dense.LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("normalize", [True, False])
def test_without_data_the_declared_priors_come_back(normalize):
    with pm.Model() as model:
        priors = {
            "amplitude": pm.HalfNormal("amplitude", 2),
            "nu": pm.Uniform("nu", 0.5, 1),
            "ls": pm.Uniform("ls", 0.1, 1),
        }
        ps.ConstrainedGP(
            "f", [0, 0.3, 1], "increasing", n_knots=20, normalize=normalize, **PAPER | priors
        )
        prior = pm.sample_prior_predictive(2000, random_seed=0)["prior"]
    idata = sample(model)
    errors = {
        name: dense.disagreement(values(idata, name), prior[name].values)
        for name in (*priors, "f_coef", "f")
    }
    if normalize:
        assert max(errors.values()) < dense.LIMIT
        for name, mean in {"amplitude": 2 * np.sqrt(2 / np.pi), "nu": 0.75, "ls": 0.55}.items():
            assert dense.error_in_mcse(values(idata, name), mean) < dense.LIMIT
    else:
        assert errors["ls"] > dense.LIMIT


@pytest.mark.exhaustive
@pytest.mark.parametrize("broken", [False, True])
def test_calibration(broken):
    ranks = study("increasing", "normal", replicates=100 if broken else 60, broken=broken)
    assert (smallest_p_value(ranks) < LEVEL) == broken


@pytest.mark.exhaustive
def test_calibration_on_uneven_knots():
    assert smallest_p_value(study("uneven x, plateaus", "normal", replicates=60)) > LEVEL


@pytest.mark.slow
def test_nothing_adapts_after_tuning():
    model = regression(*simulate(), plateaus=True, learn=["ls"])
    step, seen = ps.CirculantESS(model=model), []

    def watch(trace, draw):
        sampler = step.sampler.blocks[0]
        learned = sampler.tuning, sampler.block.gaussian.approximation
        seen.append(
            [*map(astuple, learned), sampler.block.layout.centre.copy(), sampler.warmup.sweeps]
        )

    # Tuning stops just short of a window's end, which must then never come.
    sample_briefly(model, step=step, chains=1, tune=85, draws=120, callback=watch)
    np.testing.assert_equal(seen[-1], seen[84])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(seen[60], seen[84])


@pytest.mark.slow
def test_no_tuning_still_gives_the_posterior():
    model = regression(*simulate(rows=12, noise=1.0), n_knots=6)
    tuned, untuned = sample(model), sample(model, tune=0, draws=3000)
    for name in ("f", "amplitude", "sigma"):
        assert dense.disagreement(values(untuned, name)[:, 200:], values(tuned, name)) < dense.LIMIT
