"""Measures C, the mean of -∇²L at σ = 1, in the directions in which the data outweigh the prior."""

from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.moves.gaussian import draw_priors, multiply_priors
from pymc_shape.moves.state import Chain
from pymc_shape.moves.target import call_at, precisions

WHOLE_BASIS = 64  # Up to this many coefficients, searching for directions saves nothing.
MAX_DIRECTIONS = 400  # Per curve.
SMOOTH_MODES = 24
PROBES = 8
NEGLIGIBLE = 0.3  # The trace of PC that may lie outside the directions found.


def times_prior(chain: Chain, rows: Floats) -> Floats:
    """Each row times P."""
    out = np.empty(rows.shape)
    multiply_priors(chain, np.ascontiguousarray(rows), out)
    return out


@dataclass
class Subspace:
    """Directions U = AP with APAᵀ = I: each is one prior sd long, and moves one curve or rider."""

    duals: Floats
    directions: Floats

    @classmethod
    def of_diagonal(cls, chain: Chain) -> "Subspace":
        sd = np.sqrt(chain.variance[: chain.size])
        units = np.eye(chain.size - chain.diagonal, chain.size, chain.diagonal)
        return cls(units / sd, units * sd)

    def extend(self, chain: Chain, part: slice, seeds: Floats) -> None:
        """Grow the span of the duals by one curve's `part` of `seeds`."""
        rows = np.zeros((len(seeds), chain.size))
        rows[:, part] = seeds[:, part]
        # Twice, because the first pass loses accuracy on nearly dependent rows.
        for floor in (1e-12, 0.25):
            norms = np.sum(rows * times_prior(chain, rows), axis=1)
            rows = rows[norms > 0] / np.sqrt(norms[norms > 0, None])
            rows -= (rows @ self.directions.T) @ self.duals
            values, vectors = np.linalg.eigh(rows @ times_prior(chain, rows).T)
            rows = (vectors[:, values > floor] / np.sqrt(values[values > floor])).T @ rows
        self.duals = np.vstack([self.duals, rows])
        self.directions = np.vstack([self.directions, times_prior(chain, rows)])


class Surveyor:
    """Takes differences of L's gradient, or of L itself if the model has no gradient."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.parts = [slice(curve.start, curve.stop) for curve in chain.curves[: chain.n_moving]]
        # Just above a gate, the gradient is that with respect to max(ξ, 0).
        self.floor = np.where(chain.gate_owner[: chain.size] >= 0, 1e-200, -np.inf)
        self.blind = None if chain.gradient_function else self.smooth_modes()

    def smooth_modes(self) -> Subspace:
        """The directions that data usually inform most, for when a search would cost too much."""
        space = Subspace.of_diagonal(self.chain)
        for part in self.parts:
            grid = np.linspace(0, np.pi, part.stop - part.start)
            seeds = np.zeros((SMOOTH_MODES + 1, self.chain.size))
            seeds[:-1, part] = np.cos(np.outer(np.arange(SMOOTH_MODES), grid))
            seeds[-1, part.stop - 1] = 1.0
            space.extend(self.chain, part, seeds)
        return space

    def points(self, draws: Floats) -> Floats:
        """The entries of `draws` that lie on the ellipse, as the stand-in sees them."""
        return np.maximum(draws[..., self.chain.where[: self.chain.size]], self.floor)

    def _around(self, point: Floats, shifts: Floats) -> Floats:
        """The point, then ahead, then behind; moved if need be so as to stay above the gates."""
        point = np.maximum(point, self.floor + 1.01 * np.abs(shifts).max(axis=0))
        return np.vstack([point, point + shifts, point - shifts])

    def _steps(self, directions: Floats) -> Floats:
        """About one posterior sd along each direction, as far as the present stand-in knows."""
        return (
            1 / np.sqrt(1 + np.sum((directions @ self.chain.whole_design.T) ** 2, axis=1))[:, None]
        )

    def _call(self, x: Floats, points: Floats, gradient: bool) -> Floats:
        chain = self.chain
        out = np.empty((len(points), 1 + gradient * chain.size))
        function = chain.gradient_function if gradient else chain.value_function
        call_at(chain, function, x.copy(), np.ascontiguousarray(points), out)
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out

    def gradients(self, x: Floats, points: Floats) -> Floats:
        """Rows of L and its gradient at `points`, with the rest of the model at `x`."""
        if self.blind is None:
            return self._call(x, points, True)
        steps = 0.01 * self._steps(self.blind.directions)
        shifts = steps * self.blind.directions
        rows = []
        for point in points:
            values = self._call(x, self._around(point, shifts), False)
            ahead, behind = np.split(values[1:], 2)
            rows.append([values[0, 0], *((ahead - behind) / (2 * steps))[:, 0] @ self.blind.duals])
        return np.array(rows)

    def images(self, draws: Floats, directions: Floats, coarse: Floats | None = None) -> Floats:
        """C times each direction, averaged over the rows of `draws`. `coarse` sets long steps."""
        steps = 1e-3 * self._steps(directions) if coarse is None else coarse[:, None]
        weights = np.mean(directions**2, axis=0)
        total, count = np.zeros(directions.shape), np.zeros((len(directions), 1))
        for x, precision in zip(draws, precisions(self.chain, draws), strict=True):
            found = self.gradients(x, self._around(self.points(x), steps * directions))[:, 1:]
            ahead = (found[0] - found[1 : 1 + len(steps)]) / steps
            behind = (found[1 + len(steps) :] - found[0]) / steps
            # A step across a kink gives a spike on that side alone, so take the other side.
            first, second = (
                np.nan_to_num(side**2 @ weights, nan=np.inf)[:, None] for side in (ahead, behind)
            )
            limit = 1.1 if coarse is None else np.inf
            image = np.where(first < second, ahead, behind)
            smooth = np.maximum(first, second) < limit * np.minimum(first, second)
            image = np.where(smooth, (ahead + behind) / 2, image)
            usable = np.isfinite(image).all(axis=1, keepdims=True)
            total += np.where(usable, image, 0.0)
            count += usable * precision
        return total / np.where(count > 0, count, 1.0)

    def survey_coarsely(self, draws: Floats) -> tuple[Subspace, Floats]:
        """Like `survey`, but sees the curvature that kinks add up to, as in a Laplace likelihood.

        The steps are a few posterior sds long. Their noise is bearable only along C's own axes,
        so each pass turns the directions toward those.
        """
        space = self.blind or self.smooth_modes()
        strengths = np.zeros(len(space.duals))
        for index in range(4):
            used = draws if index == 3 else draws[-2:]
            images = self.images(used, space.directions, 3 / np.sqrt(9 + strengths))
            if index == 3:
                break
            matrix = images @ space.directions.T
            turn, strengths = np.eye(len(matrix)), np.abs(np.diag(matrix))
            for part in self.parts:
                own = np.flatnonzero(space.duals[:, part].any(axis=1))
                block = matrix[np.ix_(own, own)]
                values, turn[np.ix_(own, own)] = np.linalg.eigh((block + block.T) / 2)
                strengths[own] = np.abs(values)
            space = Subspace(turn.T @ space.duals, turn.T @ space.directions)
        return space, images

    def survey(self, draws: Floats, rng: np.random.Generator) -> tuple[Subspace, Floats]:
        """A subspace that holds nearly all of C, and the images of its directions."""
        chain = self.chain
        if self.blind is not None:
            return self.blind, self.images(draws[-1:], self.blind.directions)
        space = Subspace.of_diagonal(chain)
        large = [part for part in self.parts if part.stop - part.start > WHOLE_BASIS]
        for part in self.parts:
            whole = part.stop - part.start, chain.size, part.start
            space.extend(chain, part, chain.whole_design if part in large else np.eye(*whole))
        images = self.images(draws, space.directions)
        while large and len(images) < MAX_DIRECTIONS * len(self.parts):
            probes = np.empty((max(PROBES, len(images) // (4 * len(large))), chain.size))
            draw_priors(chain, probes, rng)
            probes -= (probes @ space.duals.T) @ space.directions
            seeds = self.images(draws, probes)
            if np.abs(np.sum(probes * seeds, axis=1)).mean() < NEGLIGIBLE:
                break
            for part in large:
                space.extend(chain, part, seeds)
            if len(space.directions) == len(images):
                break
            images = np.vstack([images, self.images(draws, space.directions[len(images) :])])
        return space, images
