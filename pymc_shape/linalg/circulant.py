"""Toeplitz algebra by FFT: Wood and Chan's draws, products, and the inverse's quadratic form."""

import math

import numpy as np
from rocket_fft import c2r, r2c
from scipy.fft import next_fast_len

from pymc_shape.arrays import Floats, Ints
from pymc_shape.linalg.durbin import SOLVE, durbin
from pymc_shape.linalg.jit import inner, viewing
from pymc_shape.linalg.struct import Complexes, Struct
from pymc_shape.prior.matern import matern_row


class Transform(Struct):
    """Buffers for real FFTs of one length."""

    signal: Floats
    frequencies: Complexes
    axes: Ints


def make_transform(length: int) -> Transform:
    return Transform(signal=np.zeros(length), frequencies=np.zeros(length // 2 + 1), axes=[0])


def padded_length(size: int) -> int:
    """A quick, even FFT length at which a circular product of `size` terms does not wrap."""
    return 2 * next_fast_len(size, real=True)


@inner
def forward(transform: Transform) -> None:
    r2c(transform.signal, transform.frequencies, transform.axes, True, 1.0, 1)


@inner
def backward(transform: Transform) -> None:
    scale = 1.0 / transform.signal.size
    c2r(transform.frequencies, transform.signal, transform.axes, False, scale, 1)


@inner
def toeplitz_spectrum(transform: Transform, row: Floats, spectrum: Complexes) -> None:
    """Fill `spectrum` so that `convolve` multiplies by the symmetric Toeplitz matrix of `row`."""
    signal = transform.signal
    for i in range(signal.size):
        lag = min(i, signal.size - i)
        signal[i] = row[lag] if lag < row.size else 0.0
    forward(transform)
    for i in range(spectrum.size):
        spectrum[i] = transform.frequencies[i]


@viewing
def convolve(transform: Transform, spectrum: Complexes, values: Floats) -> Floats:
    """The circular product of `spectrum` and zero-padded `values`, as a view of the buffer."""
    signal, frequencies = transform.signal, transform.frequencies
    for i in range(signal.size):
        signal[i] = values[i] if i < values.size else 0.0
    forward(transform)
    for i in range(spectrum.size):
        frequencies[i] *= spectrum[i]
    backward(transform)
    return signal[: values.size]


def inverse_spectra(row: Floats, length: int) -> tuple[Complexes, Complexes]:
    """Spectra a and b with vᵀK⁻¹v = |a * v|² - |b * v|² (Gohberg and Semencul)."""
    unit, column = np.zeros(row.size), np.empty(row.size)
    unit[0] = 1.0
    durbin(row, SOLVE, unit, column, np.empty(2 * row.size))
    column /= math.sqrt(column[0])
    shifted = np.concatenate([[0.0], column[:0:-1]])
    return np.fft.rfft(column, length).conj(), np.fft.rfft(shifted, length).conj()


def embedding_roots(n_knots: int, smoothness: float, spacing: float) -> Floats:
    """Standard deviations of the Fourier modes of the smallest non-negative circulant embedding.

    Empty if that embedding is so large that colouring by Durbin's recursion is cheaper.
    """
    length = padded_length(n_knots - 1)
    while length <= max(6 * n_knots, n_knots**2 // 24):
        row = np.empty(length // 2 + 1)
        matern_row(smoothness, spacing, row)
        eigenvalues = np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real
        if eigenvalues.min() >= 0:
            eigenvalues[[0, -1]] *= 2  # These two modes have no imaginary part.
            return np.sqrt(eigenvalues * length / 2)
        length *= 2
    return np.empty(0)


@viewing
def circulant_draw(transform: Transform, roots: Floats, rng: np.random.Generator) -> Floats:
    """A view of the buffer, whose first `n_knots` entries are a draw from Normal(0, K)."""
    frequencies = transform.frequencies
    for i in range(roots.size):
        frequencies[i] = complex(roots[i] * rng.standard_normal(), roots[i] * rng.standard_normal())
    backward(transform)
    return transform.signal
