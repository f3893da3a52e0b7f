"""Toeplitz algebra by FFT: Wood and Chan's draws, products, and the inverse's quadratic form.

`signal` is a buffer with the transform's length, and `work` has room for its frequencies.
"""

import numpy as np
from rocket_fft import c2r, r2c
from scipy.fft import next_fast_len
from scipy.linalg import solve_toeplitz

from pymc_shape.arrays import Complexes, Floats
from pymc_shape.numerics.linalg.jit import compiled_as, jitable

_AXES = np.zeros(1, dtype=np.int64)


@compiled_as(lambda signal, out: r2c(signal, out[: signal.size // 2 + 1], _AXES, True, 1.0, 1))
def _forward(signal: Floats, out: Complexes) -> None:
    out[: signal.size // 2 + 1] = np.fft.rfft(signal)


@compiled_as(lambda modes, out: c2r(modes[: out.size // 2 + 1], out, _AXES, False, 1 / out.size, 1))
def _backward(modes: Complexes, out: Floats) -> None:
    out[:] = np.fft.irfft(modes, out.size)


def padded_length(size: int) -> int:
    """A quick, even FFT length at which a circular product of `size` terms does not wrap."""
    return 2 * next_fast_len(size, real=True)


@jitable
def toeplitz_spectrum(row: Floats, signal: Floats, out: Complexes) -> None:
    """Fill `out` so that `convolve` multiplies by the symmetric Toeplitz matrix of `row`."""
    for i in range(signal.size):
        lag = min(i, signal.size - i)
        signal[i] = row[lag] if lag < row.size else 0.0
    _forward(signal, out)


@jitable
def convolve(spectrum: Complexes, values: Floats, signal: Floats, work: Complexes) -> None:
    """Write the circular product of `spectrum` and zero-padded `values` to `signal`."""
    for i in range(signal.size):
        signal[i] = values[i] if i < values.size else 0.0
    _forward(signal, work)
    for i in range(signal.size // 2 + 1):
        work[i] *= spectrum[i]
    _backward(work, signal)


def inverse_spectra(row: Floats, length: int) -> tuple[Complexes, Complexes]:
    """Spectra a and b with vᵀK⁻¹v = |a * v|² - |b * v|² (Gohberg and Semencul)."""
    column = solve_toeplitz(row, np.eye(1, row.size)[0])
    column /= np.sqrt(column[0])
    shifted = np.concatenate([[0.0], column[:0:-1]])
    return np.fft.rfft(column, length).conj(), np.fft.rfft(shifted, length).conj()


def embedding_sds(row: Floats) -> Floats | None:
    """The sds of the Fourier modes of a process whose circulant covariance starts with `row`.

    None if that matrix has a negative eigenvalue.
    """
    eigenvalues = np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real
    eigenvalues[[0, -1]] *= 2  # These two modes have no imaginary part.
    return np.sqrt(eigenvalues * (row.size - 1)) if eigenvalues.min() >= 0 else None


@jitable
def circulant_draw(sds: Floats, signal: Floats, work: Complexes, rng: np.random.Generator) -> None:
    """Write a draw of that process to `signal`."""
    for i in range(signal.size // 2 + 1):
        work[i] = complex(sds[i] * rng.standard_normal(), sds[i] * rng.standard_normal())
    _backward(work, signal)
