"""The density of μ, given θ and ũ, if L were quadratic in each group's max(ξ, 0).

That is exact for a Normal likelihood. For any other it only shapes proposals.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.collapsed.ep import GaussianGroups, make_joint, propagate_all
from pymc_shape.collapsed.importance import weigh
from pymc_shape.grouped.block import GroupBlock
from pymc_shape.grouped.prior import prior_sds
from pymc_shape.grouped.target import GroupTarget, gradient_at
from pymc_shape.linalg.jit import entry_point
from pymc_shape.mcmc.log_density import LogDensity


class Expansion(NamedTuple):
    """Where L is expanded, and its curvature there in tuning. The first index is the group."""

    centres: Floats  # Above the floor, so that every coefficient has a gradient.
    curvatures: Floats
    step: Floats  # A small one, for all groups.


class Taylor(NamedTuple):
    value: float
    gradient: Floats
    curvature: Floats  # -∇²


@entry_point
def move_to(q: Floats, x: Floats, block: GroupBlock, density: LogDensity, out: Floats) -> float:
    """`gradient_at`, for Python."""
    return gradient_at(GroupTarget(density, block.layout), q, x, out)


def make_expansion(block: GroupBlock, curvatures: Floats, xs: Floats) -> Expansion:
    """About the mean of the draws `xs`."""
    (count, size, _), sds = curvatures.shape, prior_sds(block.state.prior)[0]
    rows = xs[:, block.layout.entries[: count * size]].reshape(-1, count, size)
    centres = np.maximum(rows, block.layout.floor + 1e-3 * sds).mean(axis=0)
    values, vectors = np.linalg.eigh(curvatures * np.outer(sds, sds))
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None] / sds[:, None]
    return Expansion(centres, roots @ roots.swapaxes(1, 2), 1e-3 * sds)


class Marginal:
    """At the θ and ũ of `block.state`. It does not depend on the q there, as the jump requires."""

    def __init__(self, expansion: Expansion, block: GroupBlock, density: LogDensity) -> None:
        (centres, curvatures, step), prior = expansion, block.state.prior
        self.sds, shared_sds = prior_sds(prior)[0], prior_sds(prior)[-1]
        whitening = prior.factors[:, : step.size] * np.sqrt(prior.matrix.diagonal())
        inverse = whitening.T @ whitening  # Of the correlations.
        self.prior_precision = inverse / np.outer(shared_sds, shared_sds)
        self.n_knots, rectified = prior.n_knots, np.isfinite(block.layout.floor)

        gradients = np.zeros((2, block.layout.entries.size))
        for rows, out in zip((centres, centres + step), gradients, strict=True):
            q = np.append(rows, centres.mean(axis=0))[: block.state.q.size]
            move_to(q, block.state.x.copy(), block, density, out)
        slopes, later = gradients[:, : centres.size].reshape(2, *centres.shape)
        # A change in the noise since tuning scales all the curvatures.
        factor = np.sum((slopes - later) @ step) / np.sum(curvatures @ step @ step)
        curvatures = curvatures * (factor if 0.1 < factor < 10 else 1.0)
        pulls = (slopes + np.einsum("gij,gj->gi", curvatures, centres)) * self.sds
        curvatures *= np.outer(self.sds, self.sds)
        self._groups = GaussianGroups(inverse, curvatures, pulls, rectified)
        self._joint = make_joint(step.size)

    def _log_prior(self, shared: Floats) -> float:
        return -0.5 * float(shared @ self.prior_precision @ shared)

    def expand(self, shared: Floats) -> Taylor:
        """The log density by expectation propagation, and its derivatives by Louis's identity."""
        precision, count = self._groups.precision, len(self._groups.pulls)
        mean, covariance, unit = np.zeros(shared.size), np.zeros(precision.shape), shared / self.sds
        value = propagate_all(self._groups, unit, self._joint, mean, covariance)
        curvature = count * precision - precision @ covariance @ precision
        return Taylor(
            value + self._log_prior(shared),
            precision @ (mean - count * unit) / self.sds - self.prior_precision @ shared,
            curvature / np.outer(self.sds, self.sds) + self.prior_precision,
        )

    def weigh(self, q: Floats, keep: bool, particles: int, rng: np.random.Generator) -> float:
        """As `importance.weigh`, with μ's prior. `q` has a row for each group, and then μ."""
        rows = q / self.sds
        value = weigh(self._groups, rows[-1], self._joint, rows[:-1], keep, particles, rng)
        if not keep:
            q[:-1] = rows[:-1] * self.sds
        return value + self._log_prior(q[-1])
