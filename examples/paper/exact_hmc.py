"""The paper's baseline: a Gibbs sampler that draws the coefficients by Pakman and Paninski's
exact Hamiltonian Monte Carlo, with dense matrices and a fixed kernel."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular, toeplitz
from scipy.special import gamma, kv


def basis(x, n_knots, integrals):
    """The hat functions, integrated once or twice from 0."""
    width, power = 1 / (n_knots - 1), integrals + 1

    def spline(at, power):
        gap = np.atleast_1d(at)[:, None] - np.linspace(0, 1, n_knots)
        parts = [np.maximum(gap + shift, 0) ** power for shift in (width, 0, -width)]
        return (parts[0] - 2 * parts[1] + parts[2]) / width / gamma(power + 1)

    return spline(x, power) - spline(0, power) - (integrals - 1) * np.outer(x, spline(0, 2))


def bounce(position, mean, covariance, velocity):
    """Follow the ellipse for a quarter turn, reflecting where a coordinate reaches 0."""
    left = np.pi / 2
    while True:
        offset = position - mean
        radius = np.hypot(offset, velocity)
        with np.errstate(invalid="ignore"):
            times = np.arctan2(velocity, offset) + np.arccos(-mean / radius)
        times = np.where(times > -1e-9, np.maximum(times, 0), times + 2 * np.pi)
        wall = np.argmin(np.nan_to_num(times, nan=np.inf))
        time = times[wall] if times[wall] < left else left
        position = mean + offset * np.cos(time) + velocity * np.sin(time)
        velocity = velocity * np.cos(time) - offset * np.sin(time)
        if time == left:
            return np.maximum(position, 0)
        left -= time
        velocity -= 2 * velocity[wall] / covariance[wall, wall] * covariance[wall]


def gibbs(x, y, constraint, iterations, rng, nu=0.75, ls=0.3453):
    """Yields the curve at x after each iteration."""
    n_knots, integrals = -(-len(x) // 2), 1 if constraint == "increasing" else 2
    scaled = np.sqrt(2 * nu) * np.linspace(0, 1, n_knots)[1:] / ls
    row = np.append(1 + 1e-8, 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled))
    prior, design = np.linalg.inv(toeplitz(row)), basis(x, n_knots, integrals)
    # Centred on the free terms, as in our model; otherwise the two blocks would mix slowly.
    free = np.linalg.qr(np.vander(x, integrals))[0]
    design -= free @ (free.T @ design)
    gram, coefficients, noise, amplitude = design.T @ design, np.ones(n_knots), 1.0, 1.0
    for _ in range(iterations):
        root = np.linalg.cholesky(gram / noise + prior / amplitude)
        covariance = cho_solve((root, True), np.eye(n_knots))
        velocity = solve_triangular(root.T, rng.standard_normal(n_knots))
        coefficients = bounce(coefficients, covariance @ (y @ design) / noise, covariance, velocity)
        f = design @ coefficients + free @ rng.normal(y @ free, np.sqrt(noise))
        noise = np.sum((y - f) ** 2) / rng.chisquare(len(x))
        amplitude = coefficients @ prior @ coefficients / rng.chisquare(n_knots)
        yield f
