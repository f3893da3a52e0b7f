"""How long a chain remembers. Draws and lags run along the last axis."""

import numpy as np

from pymc_shape.arrays import Floats


def autocovariances(series: Floats) -> Floats:
    """At each lag from 0."""
    length = series.shape[-1]
    spectra = np.fft.rfft(series - series.mean(axis=-1, keepdims=True), 2 * length)
    return np.fft.irfft(spectra.real**2 + spectra.imag**2)[..., :length] / length


def autocorrelation_time(correlations: Floats) -> Floats:
    """Geyer's (1992) estimate: sum the pairs of lags while they are positive and falling."""
    pairs = correlations[..., :-1:2] + correlations[..., 1::2]
    return 2 * np.maximum(np.minimum.accumulate(pairs, axis=-1), 0).sum(axis=-1) - 1
