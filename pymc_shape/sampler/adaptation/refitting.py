"""Keeps a block's approximation up to date: after each window, and as other steps move."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.covariance import curve_slices
from pymc_shape.sampler.adaptation.conflict import conflict
from pymc_shape.sampler.adaptation.curvature import find_curvature
from pymc_shape.sampler.adaptation.derivatives import Derivatives
from pymc_shape.sampler.adaptation.pseudo_observations import (
    Fit,
    find_design,
    fit_pseudo_observations,
    stiffen,
    take_sample,
)
from pymc_shape.sampler.adaptation.tuning import Tuning
from pymc_shape.sampler.mcmc.block import Block, set_approximation
from pymc_shape.sampler.mcmc.gaussian import Approximation
from pymc_shape.sampler.mcmc.log_density import LogDensity
from pymc_shape.sampler.mcmc.state import read_theta
from pymc_shape.sampler.mcmc.target import has_u

POOR_FIT = 4.0  # Of `Fit.misfit`.
SAMPLED, AVERAGED = 32, 4  # How many draws give z, and a curvature that is a mean.


@dataclass(frozen=True)
class Refit:
    """A fit, and its circumstances."""

    fit: Fit
    derivatives: Derivatives  # Without its density, whose addresses cannot be pickled.
    reference: Floats  # The sample's.
    theta: Floats  # Its mean.
    conflicts: list[float]  # By curve.


def follow_others(block: Block, fitted: Refit, density: LogDensity, x: Floats) -> None:
    """Shift z for where other steps' variables are in `x`. That is exact, as sweeps hold them."""
    fit, derivatives, x = fitted.fit, replace(fitted.derivatives, density=density), x.copy()
    x[block.layout.theta["entry"]] = fitted.theta
    found = derivatives.gradients(x, (fit.mean + block.layout.centre)[None])[0, 1:]
    shift = fit.pull @ (found / derivatives.precisions(x[None]) - fitted.reference)
    observations = block.gaussian.approximation.observations
    observations[:] = fit.observations + shift if np.isfinite(shift).all() else fit.observations


def set_pseudo_priors(block: Block, tuning: Tuning, points: Floats) -> None:
    """Centre the scalars on some draws of x[entries], with pseudo-priors far wider than those."""
    scalars, old = slice(block.layout.first_scalar, None), block.gaussian.approximation
    draws, centre, precisions = points[:, scalars], block.layout.centre, old.pseudo_precisions
    shift = old.design[:, scalars] @ (draws.mean(axis=0) - centre[scalars])
    centre[scalars] = draws.mean(axis=0)
    # A slice's width settles at a few conditional sds, even in a short window.
    widths = tuning.scalar_widths[: draws.shape[1]]
    precisions[scalars] = np.maximum(5 * draws.std(axis=0), widths) ** -2
    set_approximation(block, replace(old, observations=old.observations - shift))


def _reset_noise_unit(block: Block, density: LogDensity, xs: Floats) -> None:
    """Let σ = 1 mean the typical noise in `xs`."""
    if (old := block.gaussian.approximation).noise_unit:
        ratio = np.sqrt(Derivatives.of(block, density).precisions(xs).mean())
        scaled = ratio * old.design, ratio * old.observations
        set_approximation(
            block, Approximation(*scaled, old.pseudo_precisions, old.noise_unit / ratio)
        )


def set_widest_prior(block: Block, density: LogDensity, xs: Floats) -> None:
    """Put the state's θ where, among `xs`, the most directions matter.

    The prior sd of a fine feature goes as τ/ℓ^ν. A surface is so smooth that ℓ decides it.
    """
    curves = block.state.covariance.correlations.curves[: block.state.covariance.starts.size - 1]
    slots = block.layout.curves["slot"][: curves.size]
    outputs = Derivatives.of(block, density).hyper_outputs(xs)
    logs = np.log(outputs[:, slots]).sum(axis=1)
    for slot in slots[curves["n_columns"] > 0]:
        smoothness, lengths = outputs[:, [slot + 1, slot + 3]], outputs[:, [slot + 2, slot + 4]]
        logs -= np.sum(smoothness * np.log(lengths), axis=1)
    block.state.x[:] = xs[logs.argmax()]
    read_theta(block.state, density, block.layout)


def _fit(
    block: Block,
    density: LogDensity,
    xs: Floats,
    others_move: bool,
    rng: np.random.Generator,
) -> Refit | None:
    layout, covariance = block.layout, block.state.covariance
    parts, precisions = curve_slices(covariance), block.gaussian.approximation.pseudo_precisions
    set_widest_prior(block, density, xs)

    derivatives = Derivatives.of(block, density)
    others_move = others_move or has_u(layout) or bool(layout.theta["in_rest"].any())
    some = xs[:: -max(1, len(xs) // SAMPLED)][::-1]
    if (sample := take_sample(derivatives, some, layout.centre, precisions, others_move)) is None:
        return None
    few = xs[np.linspace(len(xs) - 1, 0, min(len(xs), AVERAGED)).astype(int)]
    centres = few
    if not others_move:  # In a mean over draws, one against a clip would dominate, and trap q.
        centres = xs.mean(axis=0, keepdims=True)
        centres[0, layout.entries] = derivatives.points(xs).mean(axis=0)
    curvature = find_curvature(derivatives, covariance, centres, rng)
    design = find_design(covariance, precisions, *curvature)
    fit = fit_pseudo_observations(covariance, design, sample)
    if fit.misfit >= POOR_FIT:
        values, gradients = np.hsplit(derivatives.gradients(xs, derivatives.points(xs)), [1])
        # While the chain is still climbing, its draws spread as they would at a higher temperature.
        temperature = max(1.0, np.nanstd(values) / np.sqrt(layout.shear.entries.size))
        gradients /= np.sqrt(temperature * derivatives.precisions(xs))[:, None]
        fit = fit_pseudo_observations(covariance, stiffen(covariance, design, gradients), sample)
    if fit.misfit == np.inf:
        return None
    conflicts = [conflict(part, *curvature, sample) for part in parts]
    derivatives = replace(derivatives, density=None)  # type: ignore[arg-type]
    theta = xs[:, layout.theta["entry"]].mean(axis=0)
    return Refit(fit, derivatives, sample.reference, theta, conflicts)


def refit(
    block: Block,
    density: LogDensity,
    xs: Floats,
    others_move: bool,
    rng: np.random.Generator,
) -> Refit | None:
    """Install pseudo-observations that suit the draws `xs`.

    If none can be fitted, the old ones stay and the result is None.
    """
    _reset_noise_unit(block, density, xs)
    try:
        fitted = _fit(block, density, xs, others_move, rng)
    except np.linalg.LinAlgError:  # Far from the posterior, L's curvature can overflow.
        return None
    if fitted is not None:
        fit, old = fitted.fit, block.gaussian.approximation
        set_approximation(
            block, replace(old, design=fit.design, observations=fit.observations.copy())
        )
    return fitted
