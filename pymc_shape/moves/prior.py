"""Operations with one curve's prior covariance, at amplitude 1."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.circulant import circulant_draw, convolve, toeplitz_spectrum
from pymc_shape.linalg.durbin import COLOUR, WHITEN, durbin
from pymc_shape.linalg.jit import inner
from pymc_shape.linalg.vectors import add_rows, clear, dot, set_scaled
from pymc_shape.moves.state import Curve
from pymc_shape.prior.matern import matern_row
from pymc_shape.prior.orthant import log_orthant
from pymc_shape.prior.support import EXTRA_SCALE


@inner
def set_kernel(curve: Curve, smoothness: float, lengthscale: float) -> None:
    current, last = curve.kernel, curve.n_knots - 1
    mirrored, spacing = current.mirrored, 1.0 / (last * lengthscale)
    matern_row(smoothness, spacing, mirrored[last:])
    for lag in range(1, last + 1):
        mirrored[last - lag] = mirrored[last + lag]
    if current.spectrum.size:
        toeplitz_spectrum(curve.product, mirrored[last:], current.spectrum)
    current.smoothness, current.lengthscale = smoothness, lengthscale
    current.log_orthant = log_orthant(curve.orthant, smoothness, spacing)
    current.projected = 0


@inner
def multiply(curve: Curve, values: Floats, out: Floats) -> None:
    """Write K times `values` to `out`; both start at the curve's first coefficient."""
    knots, current = curve.n_knots, curve.kernel
    if current.spectrum.size:
        set_scaled(1.0, convolve(curve.product, current.spectrum, values[:knots]), out)
    else:
        clear(out[:knots])
        add_rows(1.0, values[:knots], current.mirrored[knots - 1 :], np.int64(-1), out[:knots])
    if curve.stop - curve.start > knots:
        out[knots] = EXTRA_SCALE**2 * values[knots]


@inner
def recurse(curve: Curve, mode: int, values: Floats, out: Floats) -> None:
    """Whiten or colour the knots' coefficients."""
    row = curve.kernel.mirrored[curve.n_knots - 1 :]
    curve.kernel.log_det = durbin(row, mode, values, out, curve.work)


@inner
def measure(curve: Curve, q: Floats) -> None:
    """Bring `curve.quadratic` up to date."""
    knots = curve.n_knots
    values = q[curve.start : curve.start + knots]
    if curve.inverse_first.size:
        image = convolve(curve.product, curve.inverse_first, values)
        total = dot(image, image)
        image = convolve(curve.product, curve.inverse_second, values)
        total -= dot(image, image)
    else:
        recurse(curve, np.int64(WHITEN), values, curve.white)
        total = dot(curve.white, curve.white)
    if curve.stop - curve.start > knots:
        total += (q[curve.stop - 1] / EXTRA_SCALE) ** 2
    curve.quadratic = total


@inner
def log_density(curve: Curve) -> float:
    """The log prior of the coefficients last measured, up to a constant."""
    return (
        -0.5 * (curve.quadratic / curve.amplitude / curve.amplitude + curve.kernel.log_det)
        - (curve.stop - curve.start) * math.log(curve.amplitude)
        - curve.kernel.log_orthant
    )


@inner
def draw(curve: Curve, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from Normal(0, K), without walls, to the start of `out`."""
    knots = curve.n_knots
    if curve.roots.size:
        set_scaled(1.0, circulant_draw(curve.embedding, curve.roots, rng)[:knots], out)
    else:
        for i in range(knots):
            curve.white[i] = rng.standard_normal()
        recurse(curve, np.int64(COLOUR), curve.white, out)
    if curve.stop - curve.start > knots:
        out[knots] = EXTRA_SCALE * rng.standard_normal()
