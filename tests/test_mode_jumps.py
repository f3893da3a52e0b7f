"""The jump between the modes of a pooled curve, and the integrals behind it."""

import dense
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp
from small_target import largest_shift
from test_group_transitions import exact_draws, set_up

import pymc_shape as ps
from pymc_shape.collapsed import ep, importance, rectified
from pymc_shape.collapsed.jump import ModeJump
from pymc_shape.collapsed.marginal import make_expansion
from pymc_shape.collapsed.modes import Mode
from pymc_shape.collapsed.refresh import refresh
from pymc_shape.grouped.sweep import place_state
from pymc_shape.sampler import group_sampler


@pytest.mark.parametrize("is_rectified", [True, False])
@pytest.mark.parametrize(
    "factor", [(1, 0, 0, 0.3, 0), (2, -0.7, 3, -1, 4), (1, 0, 0, -40, 0), (1, 0.2, 1, 30, -70)]
)
def test_a_restricted_factor_matches_quadrature(factor, is_rectified):
    a, b, c, g, h = factor = tuple(map(float, factor))
    xi = np.linspace(-50, 50, 1_000_001)
    r = np.maximum(xi, 0) if is_rectified else xi
    logs = -0.5 * a * xi**2 - b * xi * r - 0.5 * c * r**2 + g * xi + h * r
    weights = np.exp(logs - logsumexp(logs))
    covariance = np.cov([xi, r], aweights=weights, ddof=0)
    above, below, chance, log_mass = rectified.split(factor, is_rectified)
    assert log_mass == pytest.approx(logsumexp(logs) + np.log(1e-4), abs=1e-5)
    expected = *covariance.ravel()[[0, 1, 3]], weights @ xi, weights @ r
    np.testing.assert_allclose(rectified.moments(above, below, chance), expected, 0.01, 1e-8)

    rng = np.random.default_rng(0)
    draws = [
        rectified.draw_piece(above, rng) if u < chance else -rectified.draw_piece(below, rng)
        for u in rng.random(5000)
    ]
    assert abs(np.mean(draws) - weights @ xi) < dense.LIMIT * np.sqrt(covariance[0, 0] / 5000)


@pytest.mark.slow
def test_the_evidence_matches_an_average_over_the_prior():
    rng, covariance = np.random.default_rng(0), dense.correlation(5, 0.75, 0.4)
    design, precision = rng.random((2, 5)), np.linalg.inv(covariance)
    groups = ep.GaussianGroups(
        precision, 4 * (design.T @ design)[None], 3 * design[:1], np.arange(5) < 4
    )
    joint, constant = ep.make_joint(5), 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]

    def log_likelihood(rows):
        r = np.maximum(rows, [0, 0, 0, 0, -np.inf])
        return r @ groups.pulls[0] - 0.5 * np.sum(r @ groups.curvatures[0] * r, axis=1)

    gaps = []
    for shared in rng.normal(size=(4, 5)):
        draws = rng.multivariate_normal(shared, covariance, 400_000)
        weights = np.exp(log_likelihood(draws))
        expected, error = np.log(weights.mean()), weights.std() / weights.mean() / 400_000**0.5
        rows, estimates = np.zeros((1, 5)), []
        for _ in range(200):
            found = importance.weigh(groups, shared, joint, rows, False, 10, rng)
            estimates.append(np.exp(found + log_likelihood(rows)[0] - constant - expected) / 10)
        error = np.hypot(error, np.std(estimates) / 200**0.5)
        assert abs(np.mean(estimates) - 1) < dense.LIMIT * error < 0.1

        mean = np.zeros(5)
        gaps.append(ep.propagate_all(groups, shared, joint, mean, np.zeros((5, 5))) - expected)
        np.testing.assert_allclose(mean, weights @ draws / weights.sum(), atol=0.05)
    assert np.ptp(gaps) < 0.05


def drift(move, with_factor):
    """With modes and a curvature that have nothing to do with the target."""
    (block, density, _, _data), before = set_up("pooled"), exact_draws("pooled")[:4000]
    place_state(before[0], block, density)
    units, rng = np.array([1, 1, 1, 1, 10.0]), np.random.default_rng(3)
    roots = rng.normal(size=(2, 5, 2)) / units[:, None]
    expansion = make_expansion(block, 0.2 * roots @ roots.swapaxes(1, 2), before[:50])
    modes = [
        Mode(centre * units, np.diag(precision / units**2), log_mass)
        for centre, precision, log_mass in [(0.2, 1.0, 0.0), (-0.3, 1.4, -1.0), (0.0, 0.8, -0.5)]
    ]
    propose = getattr(ModeJump(modes), move)

    def proposal(*arguments):
        found = propose(*arguments)
        return found and (found[0], found[1] * with_factor)

    after = np.array([refresh(x, block, density, expansion, [proposal], rng) for x in before])
    assert (after != before).any(axis=1).mean() > 0.2
    return largest_shift(before, after)


@pytest.mark.slow
@pytest.mark.parametrize("move", ["jump", "leapfrog"])
def test_a_move_leaves_the_target_invariant(move):
    assert drift(move, with_factor=True) < dense.LIMIT < drift(move, with_factor=False)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("uncompiled")
def test_chains_share_their_time_between_two_mirrored_modes(monkeypatch):
    """Groups that rise so alike can use only a half hat: the first or the last, by symmetry."""
    rises = np.random.default_rng(0).normal(1, 0.25, 60)
    with pm.Model() as model:
        options = {"amplitude": 4, "group_amplitude": 1, "plateaus": True, "n_knots": 3}
        f = ps.ConstrainedGP(
            "f", np.ones(60), "increasing", by=range(60), domain=(0, 1), anchor=0, **options
        )
        pm.Normal("y", f, pm.LogNormal("sigma", -3, 0.1), observed=rises)

    def first_is_larger():
        options = {"chains": 2, "cores": 1, "random_seed": 0, "circulant_ess": {"sweeps": 1}}
        idata = pm.sample(300, tune=400, model=model, quiet=True, **options)
        shared = idata["posterior"]["f_shared_coef"].values
        return 1.0 * (shared[..., 0] > shared[..., 2])

    found = first_is_larger()
    assert abs(np.diff(found)).sum(axis=1).min() > 50
    assert dense.error_in_mcse(found, 0.5) < dense.LIMIT
    monkeypatch.setattr(group_sampler, "SEARCHES", ())
    assert abs(np.diff(first_is_larger())).sum() < 5
