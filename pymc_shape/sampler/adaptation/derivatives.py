"""Gradients of L over q, and products with C, the mean of -∇²L at σ = 1, by finite differences."""

from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.sampler.adaptation.subspace import Subspace
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.mcmc.shear import Shear


@dataclass(frozen=True)
class Derivatives:
    """A *point* is the entries of x behind q, without the centre taken off. u follows it."""

    density: LogDensity
    entries: Ints
    shear: Shear
    floor: Floats  # Just above 0 for a rectified entry, so that gradients are over max(q, 0).
    design: Floats  # The present H, which gives the steps their length.
    noise_unit: float
    n_hyper_outputs: int
    modes: Subspace | None  # If the model has no gradient: where to take differences of L.

    @classmethod
    def of(cls, block: Block, density: LogDensity) -> "Derivatives":
        approximation, state = block.gaussian.approximation, block.state
        return cls(
            density,
            block.layout.entries,
            block.layout.shear,
            np.where(block.constraints.rectified, 1e-200, -np.inf),
            approximation.design,
            approximation.noise_unit,
            state.hyper_output.size,
            None if density.has_gradient else Subspace.of_smooth_modes(state.covariance),
        )

    def points(self, xs: Floats) -> Floats:
        return np.maximum(xs[..., self.entries], self.floor)

    def hyper_outputs(self, xs: Floats) -> Floats:
        return call_rows(self.density, self.density.hyper_function, xs, self.n_hyper_outputs)

    def precisions(self, xs: Floats) -> Floats:
        """1/σ² at each of `xs`."""
        if not self.noise_unit:
            return np.ones(len(xs))
        return (self.noise_unit / self.hyper_outputs(xs)[:, -1]) ** 2

    def _around(self, point: Floats, shifts: Floats) -> Floats:
        """The point, then ahead, then behind; moved if need be so as to stay above the floor."""
        point = np.maximum(point, self.floor + 1.01 * np.abs(shifts).max(axis=0))
        return np.vstack([point, point + shifts, point - shifts])

    def _steps(self, directions: Floats) -> Floats:
        """About one posterior sd along each direction, as far as the present H knows."""
        return 1 / np.sqrt(1 + np.sum((directions @ self.design.T) ** 2, axis=1))[:, None]

    def _call(self, x: Floats, points: Floats, gradient: bool) -> Floats:
        density, shear, size = self.density, self.shear, self.entries.size
        xs = np.array(np.broadcast_to(x, (len(points), x.shape[-1])))
        if shear.amounts.size:
            xs[:, shear.entries[size:]] += (
                (points - self.points(x)) @ shear.weights.T @ shear.slopes
            )
        xs[:, self.entries] = points
        columns = np.append(0, 1 + shear.entries) if gradient else np.array([0])
        function = density.gradient_function if gradient else density.value_function
        out = call_rows(density, function, xs, 1 + columns.max())[:, columns]
        if gradient and shear.amounts.size:
            out[:, 1 : 1 + size] += out[:, 1 + size :] @ shear.slopes.T @ shear.weights
        out = out[:, : 1 + size].copy()
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out

    def gradients(self, x: Floats, points: Floats) -> Floats:
        """L and its gradient at each of `points`, with the rest at `x`, or its rows."""
        if self.modes is None:
            return self._call(x, points, True)
        steps = 0.01 * self._steps(self.modes.directions)
        shifts, rows = steps * self.modes.directions, []
        for own, point in zip(np.broadcast_to(x, (len(points), x.shape[-1])), points, strict=True):
            values = self._call(own, self._around(point, shifts), False)
            ahead, behind = np.split(values[1:], 2)
            rows.append([values[0, 0], *((ahead - behind) / (2 * steps))[:, 0] @ self.modes.duals])
        return np.array(rows)

    def curvature(self, xs: Floats, directions: Floats) -> Floats:
        """C times each direction, averaged over the rows of `xs`."""
        steps = 1e-3 * self._steps(directions)
        weights = np.mean(directions**2, axis=0)
        total, count = np.zeros(directions.shape), np.zeros((len(directions), 1))
        for x, precision in zip(xs, self.precisions(xs), strict=True):
            found = self.gradients(x, self._around(self.points(x), steps * directions))[:, 1:]
            ahead = (found[0] - found[1 : 1 + len(steps)]) / steps
            behind = (found[1 + len(steps) :] - found[0]) / steps
            # A step across a kink gives a spike on that side alone, so take the other side.
            first, second = (
                np.nan_to_num(side**2 @ weights, nan=np.inf)[:, None] for side in (ahead, behind)
            )
            image = np.where(first < second, ahead, behind)
            smooth = np.maximum(first, second) < 1.1 * np.minimum(first, second)
            image = np.where(smooth, (ahead + behind) / 2, image)
            usable = np.isfinite(image).all(axis=1, keepdims=True)
            total += np.where(usable, image, 0.0)
            count += usable * precision
        return total / np.where(count > 0, count, 1.0)
