"""P, the prior covariance of a block: τ²K for each curve, and then independent entries."""

from collections.abc import Sequence

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import clear, set_scaled
from pymc_shape.numerics.prior import correlation
from pymc_shape.numerics.prior.correlation import Correlations
from pymc_shape.numerics.prior.support import EXTRA_SCALE


class Covariance(Struct):
    """`correlations` and `amplitudes` may go on to curves that lie outside the block."""

    correlations: Correlations
    amplitudes: Floats
    starts: Ints  # Where each of the block's curves starts, and then the independent entries.
    variances: Floats  # By entry, though only the independent ones are read.


def make_covariance(
    correlations: Correlations, n_curves: int, variances: Sequence[float] | Floats
) -> Covariance:
    """Over the first `n_curves`, and independent entries with the given `variances`."""
    starts = np.append(0, np.cumsum(correlations.curves["n_scaled"][:n_curves]))
    amplitudes = np.ones(correlations.curves.size)
    return Covariance(correlations, amplitudes, starts, np.append(np.ones(starts[-1]), variances))


def curve_slices(covariance: Covariance) -> list[slice]:
    starts = covariance.starts.tolist()
    return list(map(slice, starts[:-1], starts[1:]))


@jitable
def multiply(covariance: Covariance, vector: Floats, out: Floats) -> None:
    """Write P times `vector` to `out`."""
    starts = covariance.starts
    for c in range(starts.size - 1):
        part = out[starts[c] : starts[c + 1]]
        correlation.multiply(covariance.correlations, c, vector[starts[c] :], part)
        set_scaled(covariance.amplitudes[c] ** 2, part, part)
    for i in range(starts[-1], covariance.variances.size):
        out[i] = covariance.variances[i] * vector[i]


@jitable
def quadratic_form(covariance: Covariance, vector: Floats) -> float:
    """vᵀP⁻¹v."""
    starts, square = covariance.starts, 0.0
    for c in range(starts.size - 1):
        own = correlation.quadratic_form(covariance.correlations, c, vector[starts[c] :])
        square += own / covariance.amplitudes[c] ** 2
    for i in range(starts[-1], covariance.variances.size):
        square += vector[i] ** 2 / covariance.variances[i]
    return square


@jitable
def column(covariance: Covariance, entry: int, out: Floats) -> None:
    """Write one column of P to `out`."""
    starts, c = covariance.starts, owner(covariance.starts, entry)
    clear(out)
    if c == starts.size - 1:
        out[entry] = covariance.variances[entry]
        return
    if entry - starts[c] < covariance.correlations.curves[c].n_knots:
        own = correlation.knot_column(covariance.correlations, c, entry - starts[c])
        set_scaled(covariance.amplitudes[c] ** 2, own, out[starts[c] :])
    else:
        out[entry] = (EXTRA_SCALE * covariance.amplitudes[c]) ** 2


@jitable
def owner(starts: Ints, entry: int) -> int:
    """The curve that an entry belongs to, or their number for an independent entry."""
    c = 0
    while c + 1 < starts.size and starts[c + 1] <= entry:
        c += 1
    return c


@jitable
def amplitude_at(covariance: Covariance, entry: int) -> float:
    """That of the entry's curve. For an offset of fixed sd, the one that would give it that sd."""
    c = owner(covariance.starts, entry)
    if c == covariance.starts.size - 1:
        return np.sqrt(covariance.variances[entry]) / EXTRA_SCALE
    return covariance.amplitudes[c]


@jitable
def draw(covariance: Covariance, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from Normal(0, P) to `out`."""
    starts = covariance.starts
    for c in range(starts.size - 1):
        part = out[starts[c] : starts[c + 1]]
        correlation.draw(covariance.correlations, c, part, rng)
        set_scaled(covariance.amplitudes[c], part, part)
    for i in range(starts[-1], covariance.variances.size):
        out[i] = np.sqrt(covariance.variances[i]) * rng.standard_normal()


@entry_point
def _draw_rows(covariance: Covariance, out: Floats, rng: np.random.Generator) -> None:
    for row in range(out.shape[0]):
        draw(covariance, out[row], rng)


@entry_point
def _multiply_rows(covariance: Covariance, rows: Floats, out: Floats) -> None:
    for row in range(out.shape[0]):
        multiply(covariance, rows[row], out[row])


def draw_rows(covariance: Covariance, count: int, rng: np.random.Generator) -> Floats:
    """Independent draws from Normal(0, P)."""
    out = np.empty((count, covariance.variances.size))
    _draw_rows(covariance, out, rng)
    return out


def multiply_rows(covariance: Covariance, rows: Floats) -> Floats:
    """Each row times P."""
    out = np.empty(rows.shape)
    _multiply_rows(covariance, np.ascontiguousarray(rows), out)
    return out
