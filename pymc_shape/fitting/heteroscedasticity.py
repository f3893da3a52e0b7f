"""Noise that changes with x: whether the data call for it, and the curve that log σ follows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.convergence import ranks_of
from pymc_shape.fitting.families import centre_and_spread, noise_floor
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.requests import NOISE
from pymc_shape.fitting.scatter import PIECEWISE, residual_map
from pymc_shape.model.constrained_gp import ConstrainedGP
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column

EVIDENCE = 5.4  # Twice the log likelihood ratio. Constant noise passes it 1% to 2% of the time.
DF = 3  # Of the residuals. Heavy tails keep outliers, and jumps of the curve, from deciding.
# With this many rows, the test just sees a change of σ that matters to a 95% band. With more, it
# would see changes that do not.
MOST_ROWS = 2000


def _stretches(x: Floats, y: Floats, codes: Ints) -> Iterator[Ints]:
    """Each curve's rows in order of x. Long curves are thinned, and then the curves.

    Among few rows one jump could pass for noise, so a short curve is cut at its largest.
    """
    order = np.lexsort((x, codes))
    curves = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    curves = [rows[:: 1 + rows.size // MOST_ROWS] for rows in curves]
    for rows in curves[:: 1 + sum(rows.size for rows in curves) // MOST_ROWS]:
        jumps = np.r_[0, abs(np.diff(y[rows])) * (np.diff(x[rows]) > 0)]
        cut = jumps.argmax() if rows.size < PIECEWISE.stop else 0
        yield from (part for part in np.split(rows, [cut]) if part.size)


def _log_likelihoods(squares: Floats) -> Floats:
    """Of each row of squared residuals, under Student's t with the scale that suits it best."""
    variances = np.median(squares, axis=1, keepdims=True)
    for _ in range(15):
        variances = np.mean((DF + 1) * squares / (DF + squares / variances), 1, keepdims=True)
    return -0.5 * np.sum(np.log(variances) + (DF + 1) * np.log1p(squares / variances / DF), axis=1)


def noise_changes(x: Floats, y: Floats, weights: Floats, codes: Ints, floor: float) -> bool:
    """A likelihood-ratio test for a trend or an arch in log σ, along the ranks of x.

    Residuals below `floor` count as equal to it.
    """
    curves = list(_stretches(x, y, codes))
    rows = np.concatenate(curves)
    matrix = sparse.block_diag([residual_map(x[r], y[r], weights[r]) for r in curves], "csr")
    variances = sparse.diags_array(1 / weights[rows])
    places = matrix.power(2) @ variances @ ranks_of(x[rows])  # Means over each residual's rows.
    if places.size < 3 or not np.ptp(places) > 0.5:
        return False
    squares = np.maximum(abs(matrix @ y[rows]) / floor, 1) ** 2
    places = (places - places.mean()) / places.std()
    # Residuals that share rows are correlated, so together they tell less than their number.
    overlap = (matrix @ variances @ matrix.T).power(2)
    slopes = np.linspace(-2, 2, 81)[:, None]
    for contrast in (places, places**2 - 1):
        heights = _log_likelihoods(squares * np.exp(-2 * slopes * contrast))
        ratio = 2 * (heights.max() - heights[slopes.size // 2])
        if ratio * (contrast @ contrast) > EVIDENCE * (contrast @ (overlap @ contrast)):
            return True
    return False


def read_heteroscedastic(given: Any, seen: Observations, x: Column, codes: Ints) -> bool:
    """Whether log σ is to follow a curve along x. `given` is the user's argument."""
    if not isinstance(given, bool | np.bool_ | None):
        raise ValueError(f"`heteroscedastic` is {given!r}. Pass True, False or None.")
    if "sigma" not in FAMILIES[seen.family].parameters:
        fault = f"the {seen.family!r} family sets its own noise. Drop it, or use family='normal'"
    elif seen.column == "sigma":
        fault = "`sigma` is known. Drop one, or pass 1 / sigma**2 as `weights`"
    elif given is None:
        floor = noise_floor(seen, centre_and_spread(seen)[1])
        return noise_changes(
            Axis.of(x).positions(x), seen.y - seen.y[0], seen.weights, codes, floor
        )
    else:
        return bool(given)
    if given:
        raise ValueError(f"`heteroscedastic` is True, but {fault}.")
    return False


def _inner_range(x: Column, codes: Ints) -> tuple[Any, ...] | None:
    """Leaves out as many rows at each end of x as there are groups. None for the whole range.

    A group's curve can meet its first and last rows exactly, so σ there would be free to vanish.
    """
    positions, count = Axis.of(x).positions(x), np.unique(codes).size
    if count == 1 or 2 * count >= positions.size:
        return None
    ends = positions.argsort()[[count, -1 - count]]
    return tuple(x.series.iloc[ends]) if np.ptp(positions[ends]) else None


def add_noise_curve(x: Column, codes: Ints, store: Any, dims: str) -> Any:
    """Beyond its domain it is flat, since σ would otherwise grow or vanish exponentially."""
    amplitude = pm.HalfNormal(f"{NOISE}_amplitude", 4)  # A steady tenfold rise takes 2.3.
    options: dict[str, Any] = {"n_knots": 12, "extrapolate": "flat", "store": store, "dims": dims}
    domain = _inner_range(x, codes)
    return ConstrainedGP(NOISE, x, "smooth", amplitude=amplitude, domain=domain, **options)
