"""Each fast routine against its dense twin."""

import dense
import numba
import numpy as np
import pymc as pm
import pytest
from handmade import SHAPES, as_function, dense_curve
from hypothesis import example, given, settings
from hypothesis import strategies as st
from orthant_estimate import estimate_log_orthant
from scipy import stats
from scipy.linalg import solve_triangular

import pymc_shape as ps
from pymc_shape.model.curve import Curve
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.numerics.linalg.durbin import COLOUR, SOLVE, WHITEN, durbin
from pymc_shape.numerics.prior import basis, correlation
from pymc_shape.numerics.prior.covariance import draw_rows, multiply_rows
from pymc_shape.numerics.prior.matern import correlation_row, default_lengthscale
from pymc_shape.numerics.prior.orthant import log_orthant, orthant_table
from pymc_shape.numerics.prior.shapes import parse_shape
from pymc_shape.sampler.mcmc.prior_draws import curve_covariance

knots = st.integers(3, 200)
smoothnesses = st.floats(np.log(0.05), np.log(20)).map(lambda v: min(np.exp(v), 20.0))
lengthscales = st.floats(np.log(0.01), np.log(100)).map(np.exp)


compiled_durbin = numba.njit(lambda *arguments: durbin(*arguments))


def over_kernels(test):
    for corner in [(3, 20.0, 100.0), (3, 0.05, 0.01), (200, 20.0, 100.0), (200, 20.0, 0.01)]:
        test = example(*corner)(test)
    return given(knots, smoothnesses, lengthscales)(test)


def prior_of(n_knots, nu, ls, amplitude=1.0):
    return curve_covariance(parse_shape("increasing", n_knots=n_knots).support, amplitude, nu, ls)


def tabled(n_knots, nu, ls):
    return log_orthant(orthant_table(n_knots), nu, 1 / ((n_knots - 1) * ls))


@over_kernels
def test_matern_matches_scipy(n_knots, nu, ls):
    expected = dense.correlation(n_knots, nu, ls)[0]
    np.testing.assert_allclose(correlation_row(n_knots, nu, ls), expected, rtol=0, atol=2e-12)


def test_default_lengthscale_is_the_papers():
    assert default_lengthscale(0.75) == pytest.approx(0.3453, abs=5e-5)


@over_kernels
def test_durbin_matches_cholesky(n_knots, nu, ls):
    row, work = correlation_row(n_knots, nu, ls), np.empty(2 * n_knots)
    root = np.linalg.cholesky(dense.toeplitz(row))
    white = np.random.default_rng(n_knots).standard_normal(n_knots)
    coloured, out = root @ white, np.empty(n_knots)
    # With the nugget K's condition number reaches 1e10, which leaves five digits to either side.
    log_det = compiled_durbin(row, COLOUR, white, out, work)
    np.testing.assert_allclose(out, coloured, atol=1e-5)
    assert log_det == pytest.approx(2 * np.log(np.diag(root)).sum(), abs=1e-3)
    compiled_durbin(row, WHITEN, coloured, out, work)
    np.testing.assert_allclose(out, white, atol=1e-3)
    compiled_durbin(row, SOLVE, coloured, out, work)
    solved = solve_triangular(root.T, white)
    np.testing.assert_allclose(out, solved, atol=1e-3 * abs(solved).max())

    # From 160 knots on, this goes by FFT.
    found = correlation.quadratic_form(prior_of(n_knots, nu, ls).correlations, 0, coloured)
    assert found == pytest.approx(white @ white, abs=1e-2)


@over_kernels
def test_circulant_embedding_and_products_have_the_right_covariance(n_knots, nu, ls):
    expected = dense.correlation(n_knots, nu, ls)
    covariance = prior_of(n_knots, nu, ls, amplitude=2.0)
    if (sds := covariance.correlations.mode_sds[0]).size:
        spectrum = sds**2 / (sds.size - 1)
        spectrum[[0, -1]] /= 2
        np.testing.assert_allclose(np.fft.irfft(spectrum)[:n_knots], expected[0], atol=1e-11)
    np.testing.assert_allclose(multiply_rows(covariance, np.eye(n_knots)), 4 * expected, atol=1e-10)


@pytest.mark.parametrize(
    ("n_knots", "nu", "ls", "by_fft"),
    [
        (3, 0.75, 0.3, True),
        (50, 0.75, 0.35, True),
        (200, 20.0, 0.01, True),
        (30, 5.0, 100.0, False),
    ],
)
def test_gaussian_draws_have_the_right_covariance(n_knots, nu, ls, by_fft):
    prior = prior_of(n_knots, nu, ls)
    assert bool(prior.correlations.curves[0].embedding_length) == by_fft
    draws = draw_rows(prior, 20_000, np.random.default_rng(0))

    def error(covariance):
        white = solve_triangular(np.linalg.cholesky(covariance), draws.T, lower=True)
        found = (white @ white.T / len(draws) - np.eye(n_knots)) * np.sqrt(len(draws))
        return max(abs(np.diag(found)).max() / np.sqrt(2), abs(np.diag(found, 1)).max())

    assert error(dense.correlation(n_knots, nu, ls)) < dense.LIMIT
    assert error(1.1 * dense.correlation(n_knots, nu, ls)) > dense.LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True], ids=["even", "uneven"])
@pytest.mark.parametrize(("constraint", "bounds"), SHAPES, ids=str)
@settings(max_examples=4)
@given(n_knots=st.integers(3, 12), plateaus=st.booleans(), seed=st.integers(0, 99))
def test_basis_and_its_gradient_match_dense_matrices(
    constraint, bounds, uneven, n_knots, plateaus, seed
):
    shape = parse_shape(constraint, n_knots=n_knots, bounds=bounds, plateaus=plateaus)
    rng = np.random.default_rng(seed)
    knots = np.cumsum(np.r_[0, rng.lognormal(0, 1.5 * uneven, n_knots - 1)])
    knots /= knots[-1]
    curve = Curve(shape, Axis(), 0.0, 1.0, tuple(knots) if uneven else None)
    t = np.concatenate([rng.random(5), [0, 1, 1 / (n_knots - 1)]])
    coefficients, turn, weights = rng.normal(size=shape.size), rng.random(), rng.normal(size=t.size)
    moments = basis.average_moments(n_knots, t)

    def twin(values):
        seen = np.maximum(values[:-2], shape.support.floor)
        f = dense_curve(constraint, seen, curve.from_unit(t), knots, curve.from_unit(values[-1]))
        offset = seen[-1] if shape.offset == basis.FREE_OFFSET else 0
        return f - f.mean() + values[-2] + offset

    point = np.array([*coefficients, 0.7, turn])
    table = basis.build_table(coefficients, np.array(0.7), np.array(turn), *curve.basis, moments)
    places = basis.places_of(t, n_knots)
    np.testing.assert_allclose(basis.look_up(table, places), twin(point), atol=1e-10)
    pulled = basis.look_up_adjoint(table, places, weights)
    found = basis.build_table_adjoint(pulled, coefficients, np.array(turn), *curve.basis, moments)
    steps = 1e-6 * np.eye(point.size)
    expected = [weights @ (twin(point + step) - twin(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(smoothnesses, lengthscales)
def test_normaliser_matches_the_closed_form_at_three_knots(nu, ls):
    near, far = dense.matern([0.5, 1], nu, ls)
    exact = 1 / 8 + (2 * np.arcsin(min(near, 1)) + np.arcsin(min(far, 1))) / (4 * np.pi)
    assert tabled(3, nu, ls) == pytest.approx(np.log(exact), abs=0.02)


@given(st.integers(4, 60), smoothnesses, st.floats(np.log(0.15), np.log(100)).map(np.exp))
def test_normaliser_matches_counting(n_knots, nu, ls):
    root = np.linalg.cholesky(dense.correlation(n_knots, nu, ls))
    draws = np.random.default_rng(0).standard_normal((40_000, n_knots)) @ root.T
    count, expected = (draws > 0).all(axis=1).sum(), 40_000 * np.exp(tabled(n_knots, nu, ls))
    assert abs(count - expected) < 0.02 * expected + dense.LIMIT * np.sqrt(expected + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_knots", "nu", "ls"), [(50, 0.5, 0.01), (50, 20, 0.01), (500, 0.7, 0.1)]
)
def test_normaliser_matches_fresh_particles_where_counting_cannot(n_knots, nu, ls):
    spacing, rng = 1 / ((n_knots - 1) * ls), np.random.default_rng(0)
    fresh = estimate_log_orthant(float(nu), spacing, n_knots, 40_000, rng)[-1]
    assert tabled(n_knots, float(nu), ls) == pytest.approx(fresh, abs=0.05)


@pytest.mark.parametrize(
    ("constraint", "options", "extra_sd", "normaliser"),
    [
        ("increasing", {}, None, 1),
        ("increasing", {"normalize": False}, None, 0),
        ("increasing", {"plateaus": True}, None, 0),
        ("increasing", {"sharpness": 3}, None, 1),
        ("increasing", {"bounds": (-5, 5)}, 10, 1),
        ("convex", {}, 20, 1),
        (("increasing", "convex"), {}, 20, 1),
        ("bounded", {"bounds": (-5, 5)}, None, 0),
    ],
)
def test_log_density_matches_scipy(constraint, options, extra_sd, normaliser):
    dist = ps.ConstrainedGP.dist(constraint, amplitude=2, nu=1.2, ls=0.4, n_knots=9, **options)
    point = np.random.default_rng(0).uniform(0.1, 1, 9 + bool(extra_sd))
    expected = stats.multivariate_normal(cov=4 * dense.correlation(9, 1.2, 0.4)).logpdf(point[:9])
    expected -= normaliser * tabled(9, 1.2, 0.4)
    if extra_sd:
        expected += (stats.halfnorm if len(constraint) == 2 else stats.norm)(0, extra_sd).logpdf(
            point[9]
        )
    if "sharpness" in options:
        expected -= np.log1p(np.exp(-3 * point)).sum()
    value = dist.type()
    logp = as_function([value], pm.logp(dist, value))
    assert logp(point) == pytest.approx(expected, abs=1e-8)
    point[3] = -6
    assert np.isfinite(logp(point)) == ("plateaus" in options or "sharpness" in options)
