"""Draws from a curve's prior: by rejection if that works soon, else by exact HMC."""

import numpy as np
from scipy.special import log_expit

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior.correlation import make_correlations, set_kernel
from pymc_shape.numerics.prior.covariance import Covariance, draw, draw_rows, make_covariance
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS, is_valid_kernel
from pymc_shape.numerics.prior.support import Support
from pymc_shape.sampler.mcmc.constraints import Constraints, contains, make_constraints
from pymc_shape.sampler.mcmc.gaussian import Gaussian, make_gaussian, no_observations
from pymc_shape.sampler.mcmc.path import Path, make_path, prepare, quarter_period, rewind, travel
from pymc_shape.sampler.mcmc.soft_walls import draw_soft_walls

REJECTION_BATCHES = (4, 28, 96)
PATHS = 40  # Each path about halves what the chain remembers of its start, or better.


def curve_covariance(support: Support, amplitude: float, *kernel: float) -> Covariance:
    """P for one curve by itself."""
    correlations = make_correlations([support], [kernel])
    set_kernel(correlations, 0, np.array(kernel, dtype=np.float64))
    covariance = make_covariance(correlations, 1, [support.extra_sd**2] * (support.extra_sd > 0))
    covariance.amplitudes[0] = amplitude
    return covariance


def _accepted(support: Support, draws: Floats, rng: np.random.Generator) -> Floats:
    if np.isfinite(support.sharpness):
        walled = draws[:, np.isfinite(support.lower)]
        chance = log_expit(support.sharpness * walled).sum(axis=1)
        return draws[chance > -rng.standard_exponential(len(draws))]
    inside = ((draws >= support.lower) & (draws <= support.upper)).all(axis=1)
    return draws[inside & (draws @ support.rise <= support.top)]


@entry_point
def _follow_paths(
    q: Floats,
    covariance: Covariance,
    constraints: Constraints,
    gaussian: Gaussian,
    path: Path,
    reach: float,
    paths: int,
    rng: np.random.Generator,
) -> int:
    """Move `q` along paths; return how many were completed. With no data, none is refused."""
    done = 0
    for _ in range(paths):
        draw_soft_walls(constraints, q, rng)
        prepare(path, gaussian, constraints, covariance, 1.0, q)
        draw(covariance, path.first_velocity, rng)
        rewind(path, constraints.normals, q, 1.0)
        time, allowance = quarter_period(reach, rng), path.max_reflections
        completed = travel(path, gaussian, constraints, covariance, time, allowance)[1]
        if completed and contains(constraints, path.position):
            copy(path.position[: q.size], q)
            done += 1
    return done


def run_from(
    start: Floats, support: Support, covariance: Covariance, paths: int, rng: np.random.Generator
) -> Floats | None:
    """The end of a chain of exact paths, which are shortened if they keep being abandoned."""
    constraints = make_constraints(support.size, [support], [np.arange(support.size)])
    gaussian = make_gaussian(no_observations(support.size), covariance)
    q, path = start.copy(), make_path(constraints, 0)
    for reach in 0.1 ** np.arange(10):
        with np.errstate(all="ignore"):
            if (
                2 * _follow_paths(q, covariance, constraints, gaussian, path, reach, paths, rng)
                >= paths
            ):
                return q
    return None


def draw_coefficients(
    support: Support, amplitude: float, kernel: Floats, rng: np.random.Generator
) -> Floats:
    """One draw, independent of all others."""
    if not (is_valid_kernel(kernel) and 0 <= amplitude < np.inf):
        nu, ls = (", ".join(f"{value:g}" for value in kernel[k::2]) for k in (0, 1))
        raise ValueError(
            f"A ConstrainedGP cannot be drawn with amplitude={amplitude:g}, nu={nu} and "
            f"ls={ls}. Give them priors that keep amplitude > 0, "
            f"0 < nu <= {MAX_SMOOTHNESS:g} and ls > 0."
        )
    # Vague priors draw amplitudes whose squares underflow or overflow.
    usable = min(max(amplitude, 1e-100), 1e100)
    covariance = curve_covariance(support, usable, *kernel.tolist())
    for batch in REJECTION_BATCHES:
        if len(kept := _accepted(support, draw_rows(covariance, batch, rng), rng)):
            return kept[0].copy()
    if (found := run_from(support.start(usable), support, covariance, PATHS, rng)) is None:
        raise ValueError(
            f"A ConstrainedGP cannot be drawn with amplitude={amplitude:g}, which is far too large "
            "for its bounds. Use an amplitude of about the distance between them."
        )
    return found
