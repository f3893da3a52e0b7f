"""Each curve's prior covariance at amplitude 1: the Toeplitz matrix K, then extras that scale.

Nothing else in the sampler knows that K is Toeplitz: it sees only `curves` and these functions. So
a surface counts as a curve, whose K is that of `kronecker`.
Vectors start at the curve's first coefficient. `c` is the curve's index.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, toeplitz

from pymc_shape.arrays import Complexes, Floats, Records, record_type
from pymc_shape.numerics.linalg import circulant
from pymc_shape.numerics.linalg.durbin import COLOUR, WHITEN, durbin
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import (
    add_toeplitz_product,
    clear,
    copy,
    dot,
    dot_rows,
    equal,
)
from pymc_shape.numerics.prior import kronecker, orthant
from pymc_shape.numerics.prior.matern import correlation_row, matern_row
from pymc_shape.numerics.prior.support import EXTRA_SCALE, Support

FFT_FROM = 160  # Knots. Below this, direct products and Durbin's recursion are quicker.
Kernel = tuple[float, ...]  # The Matérn smoothness ν and length scale ℓ, for each input.

_CURVE = record_type(
    n_knots=int,
    n_columns=int,  # Of a surface's lattice, or 0.
    kernel_size=int,
    n_scaled=int,  # With the extras whose priors scale with the amplitude.
    is_fixed=bool,  # Whether the kernel is.
    has_normaliser=bool,
    product_length=int,  # Of the FFTs for products, or 0 to do without.
    embedding_length=int,  # Of the circulant embedding, or 0 to draw by Durbin's recursion.
    log_orthant=float,  # log Z
    quadratic=float,  # ξᵀK⁻¹ξ at `last_knots`; NaN if there are none yet.
    log_det=float,  # Found along with it, unless the kernel is fixed; for a surface, with K.
)


class Correlations(Struct):
    """Arrays have a row for each curve, padded to the longest."""

    curves: Records
    kernels: Floats
    factors: Floats  # Of a surface's K.
    lags: Floats  # K's entries, from lag 1 - N to N - 1.
    spectra: Complexes  # Of K, then the two of K⁻¹ if the kernel is fixed.
    inverse_roots: Floats  # L⁻¹, where K = LLᵀ, if the kernel is fixed and no FFT is used.
    mode_sds: Floats  # Of the embedding.
    orthant_tables: Floats
    last_knots: Floats
    work: Floats
    complex_work: Complexes


def _embedding(n_knots: int, smoothness: float, lengthscale: float) -> Floats:
    """The mode sds of the smallest valid embedding; empty if Durbin's recursion is cheaper."""
    length = circulant.padded_length(n_knots - 1)
    while length <= max(6 * n_knots, n_knots**2 // 24):
        row = np.empty(length // 2 + 1)
        matern_row(smoothness, 1 / ((n_knots - 1) * lengthscale), row)
        if (sds := circulant.embedding_sds(row)) is not None:
            return sds
        length *= 2
    return np.empty(0)


def _inverse_root(row: Floats) -> Floats:
    """L⁻¹, or NaN if K is not positive."""
    root, failed = lapack.dpotrf(toeplitz(row), lower=True)
    return np.full_like(root, np.nan) if failed else lapack.dtrtri(root, lower=True)[0]


def make_correlations(supports: Sequence[Support], fixed: Sequence[Kernel | None]) -> Correlations:
    """`fixed` has each curve's kernel, or None if it is learned. Call `set_kernel` before use."""
    curves = np.zeros(len(supports), _CURVE)
    sides = [max(s.n_columns, s.n_knots // s.n_columns) for s in supports if s.n_columns]
    fixed = [None if s.n_columns else kernel for s, kernel in zip(supports, fixed, strict=True)]
    embeddings = [
        _embedding(support.n_knots, *kernel) if kernel else np.empty(0)
        for support, kernel in zip(supports, fixed, strict=True)
    ]
    knots = max((s.n_knots for s in supports), default=1)
    modes = max((sds.size for sds in embeddings), default=0)
    length = circulant.padded_length(knots)
    fixed_knots = [s.n_knots for s, kernel in zip(supports, fixed, strict=True) if kernel]
    direct = max((count for count in fixed_knots if count < FFT_FROM), default=0)
    correlations = Correlations(
        curves,
        kernels=np.zeros((curves.size, 4)),
        factors=np.zeros((curves.size, 6, *[max(sides, default=0)] * 2)),
        lags=np.zeros((curves.size, 2 * knots - 1)),
        spectra=np.zeros((curves.size, 3, (length // 2 + 1) * (knots >= FFT_FROM)), complex),
        inverse_roots=np.zeros((curves.size, direct, direct)),
        mode_sds=np.zeros((curves.size, modes)),
        orthant_tables=np.zeros((curves.size, *orthant.TABLE_SHAPE)),
        last_knots=np.zeros((curves.size, knots)),
        work=np.zeros(max(3 * knots, length, 2 * modes)),
        complex_work=np.zeros(max(length, modes), complex),
    )
    for c, (support, kernel, sds) in enumerate(zip(supports, fixed, embeddings, strict=True)):
        curve, knots = curves[c], support.n_knots
        length = circulant.padded_length(knots) * (knots >= FFT_FROM)
        curve.n_knots, curve.n_scaled, curve.is_fixed = knots, support.scaled, bool(kernel)
        curve.n_columns, curve.kernel_size = support.n_columns, support.kernel_size
        curve.product_length, curve.embedding_length = length, 2 * max(sds.size - 1, 0)
        correlations.mode_sds[c, : sds.size] = sds
        if kernel and length:
            inverse = circulant.inverse_spectra(correlation_row(knots, *kernel), length)
            correlations.spectra[c, 1:, : length // 2 + 1] = inverse
        elif kernel:
            root = _inverse_root(correlation_row(knots, *kernel))
            correlations.inverse_roots[c, :knots, :knots] = root
        if support.normalized and not kernel:
            curve.has_normaliser = True
            correlations.orthant_tables[c] = orthant.orthant_table(knots)
    return correlations


@jitable
def set_kernel(correlations: Correlations, c: int, kernel: Floats) -> None:
    curve, lags = correlations.curves[c], correlations.lags[c]
    if equal(kernel, correlations.kernels[c]):
        return
    copy(kernel, correlations.kernels[c])
    smoothness, lengthscale, curve.quadratic = kernel[0], kernel[1], np.nan
    if curve.n_columns:
        factors, columns = correlations.factors[c], curve.n_columns
        rows = curve.n_knots // columns
        curve.log_det = columns * kronecker.set_factor(factors, rows, smoothness, lengthscale)
        curve.log_det += rows * kronecker.set_factor(factors[3:], columns, kernel[2], kernel[3])
        return
    last = curve.n_knots - 1
    row, spacing = lags[last : 2 * last + 1], 1.0 / (last * lengthscale)
    matern_row(smoothness, spacing, row)
    for lag in range(1, last + 1):
        lags[last - lag] = row[lag]
    if curve.product_length:
        signal = correlations.work[: curve.product_length]
        circulant.toeplitz_spectrum(row, signal, correlations.spectra[c, 0])
    if curve.has_normaliser:
        curve.log_orthant = orthant.log_orthant(correlations.orthant_tables[c], smoothness, spacing)


@jitable
def same_kernel(first: Correlations, second: Correlations, c: int) -> bool:
    return equal(first.kernels[c], second.kernels[c])


@jitable
def copy_correlations(source: Correlations, destination: Correlations) -> None:
    for c in range(source.curves.size):
        if not same_kernel(source, destination, c):
            copy(source.kernels[c], destination.kernels[c])
            copy(source.factors[c].reshape(-1), destination.factors[c].reshape(-1))
            copy(source.lags[c], destination.lags[c])
            copy(source.spectra[c, 0], destination.spectra[c, 0])
        copy(source.last_knots[c], destination.last_knots[c])
        destination.curves[c] = source.curves[c]


@jitable
def _on_lattice(
    correlations: Correlations, c: int, which: int, values: Floats, out: Floats
) -> None:
    curve = correlations.curves[c]
    work = correlations.work[: curve.n_knots].reshape(-1, curve.n_columns)
    kronecker.multiply(correlations.factors[c], which, values, out, work)


@jitable
def multiply(correlations: Correlations, c: int, values: Floats, out: Floats) -> None:
    curve = correlations.curves[c]
    knots, signal = curve.n_knots, correlations.work[: curve.product_length]
    if curve.n_columns:
        _on_lattice(correlations, c, kronecker.MATRIX, values, out)
    elif curve.product_length:
        spectrum = correlations.spectra[c, 0]
        circulant.convolve(spectrum, values[:knots], signal, correlations.complex_work)
        copy(signal[:knots], out)
    else:
        clear(out[:knots])
        add_toeplitz_product(values[:knots], correlations.lags[c], out[:knots])
    for i in range(knots, curve.n_scaled):
        out[i] = EXTRA_SCALE**2 * values[i]


@jitable
def knot_column(correlations: Correlations, c: int, knot: int) -> Floats:
    """One column of K, to be read only."""
    knots = correlations.curves[c].n_knots
    return correlations.lags[c][knots - 1 - knot : 2 * knots - 1 - knot]


@jitable
def _by_root(correlations: Correlations, c: int, mode: int, values: Floats, out: Floats) -> float:
    """Multiply by L or its inverse, which may write over `values`. Returns log|K|."""
    if correlations.curves[c].n_columns:
        which = kronecker.ROOT if mode == COLOUR else kronecker.INVERSE_ROOT
        _on_lattice(correlations, c, which, values, out)
        return correlations.curves[c].log_det
    knots, work = correlations.curves[c].n_knots, correlations.work
    copy(values[:knots], work)
    row = correlations.lags[c][knots - 1 : 2 * knots - 1]
    return durbin(row, mode, work[:knots], out, work[knots:])


@jitable
def whiten(correlations: Correlations, c: int, values: Floats) -> float:
    """Multiply the knots' values in place by L⁻¹, where K = LLᵀ. Returns log|K|."""
    return _by_root(correlations, c, WHITEN, values, values)


@jitable
def colour(correlations: Correlations, c: int, values: Floats) -> None:
    """The inverse of `whiten`."""
    _by_root(correlations, c, COLOUR, values, values)


@jitable
def draw(correlations: Correlations, c: int, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from the centred Gaussian, without walls, to `out`."""
    curve = correlations.curves[c]
    knots, signal = curve.n_knots, correlations.work[: curve.embedding_length]
    if curve.embedding_length:
        circulant.circulant_draw(correlations.mode_sds[c], signal, correlations.complex_work, rng)
        copy(signal[:knots], out)
    else:
        for i in range(knots):
            out[i] = rng.standard_normal()
        colour(correlations, c, out)
    for i in range(knots, curve.n_scaled):
        out[i] = EXTRA_SCALE * rng.standard_normal()


@jitable
def quadratic_form(correlations: Correlations, c: int, values: Floats) -> float:
    """ξᵀK⁻¹ξ + (s/10)². The last answer is remembered, as walks on τ ask for it repeatedly."""
    curve, last = correlations.curves[c], correlations.last_knots[c]
    knots = values[: curve.n_knots]
    if np.isnan(curve.quadratic) or not equal(knots, last):
        if curve.is_fixed and curve.product_length:
            curve.quadratic, signal = 0.0, correlations.work[: curve.product_length]
            for term in (1, 2):
                spectrum = correlations.spectra[c, term]
                circulant.convolve(spectrum, knots, signal, correlations.complex_work)
                curve.quadratic += (3 - 2 * term) * dot(signal[: knots.size], signal)
        elif curve.is_fixed:
            dot_rows(correlations.inverse_roots[c], 0, knots, last[: knots.size])
            curve.quadratic = dot(last[: knots.size], last)
        else:
            curve.log_det = _by_root(correlations, c, WHITEN, knots, last)
            curve.quadratic = dot(last[: knots.size], last)
        copy(knots, last)
    square = curve.quadratic
    for i in range(knots.size, curve.n_scaled):
        square += (values[i] / EXTRA_SCALE) ** 2
    return square


@jitable
def log_prior(correlations: Correlations, c: int, values: Floats, amplitude: float) -> float:
    """The coefficients' log prior inside the walls, up to a constant."""
    square = quadratic_form(correlations, c, values) / amplitude / amplitude
    curve = correlations.curves[c]
    return -0.5 * (square + curve.log_det) - curve.n_scaled * np.log(amplitude) - curve.log_orthant
