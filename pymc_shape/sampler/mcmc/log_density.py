"""The model as the transitions see it: C functions of x, the vector of all its variables."""

import ctypes
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import copy

# void f(double *x, void *data, double *out). It may give up, and leave `out` as it was.
ModelFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class LogDensity(Struct):
    """The log posterior is L, plus the log prior of θ, plus the priors of the coefficients.

    So L is *the rest*: the log likelihood, and the priors of whatever moves with the curves.
    """

    value_function: Any  # Writes L.
    gradient_function: Any  # Writes L, then its gradient over the start of x.
    hyper_function: Any  # Writes θ's log prior, each lone curve's τ and kernel, and the noise.
    has_gradient: bool
    data: int  # An address.
    work: Floats  # With room for any of those outputs.


@jitable
def call(function: Any, x: Floats, data: int, out: Floats) -> float:
    """Fill `out` and return its first entry, or -inf if that is not finite."""
    out[0] = np.nan
    function(x.ctypes.data, data, out.ctypes.data)
    return out[0] if np.isfinite(out[0]) else -np.inf


@jitable
def log_rest(density: LogDensity, x: Floats) -> float:
    """L, without regard to the walls."""
    return call(density.value_function, x, density.data, density.work)


@jitable
def gradient(density: LogDensity, x: Floats, entries: Ints, out: Floats) -> float:
    """Return L, and write its gradient over some entries of x to `out`."""
    value = call(density.gradient_function, x, density.data, density.work)
    for i in range(entries.size):
        out[i] = density.work[1 + entries[i]]
    return value


@entry_point
def _call_rows(function: Any, xs: Floats, data: int, work: Floats, out: Floats) -> None:
    for row in range(xs.shape[0]):
        call(function, xs[row], data, work)
        copy(work[: out.shape[1]], out[row])


def call_rows(density: LogDensity, function: Any, xs: Floats, n_outputs: int) -> Floats:
    """The first outputs of one of the density's functions, at each row of `xs`."""
    out = np.empty((len(xs), n_outputs))
    _call_rows(function, np.ascontiguousarray(xs), density.data, density.work, out)
    return out
