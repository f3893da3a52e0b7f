"""`fit`'s test of shape by itself, with means of neighbouring rows in place of a posterior."""

from typing import Any, NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting import families
from pymc_shape.fitting.contrasts import bins_of
from pymc_shape.fitting.misfit import FittedCurve, rows_by_curve, worst_misfit
from pymc_shape.fitting.observations import Observations, read_columns, read_observations
from pymc_shape.fitting.requests import has_several_terms
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.labels import codes_of, known_labels
from pymc_shape.model.links import LINKS
from pymc_shape.numerics.prior.shapes import parse_shape

SIMULATIONS = 1999
EVENTS = 10  # In a block of rows, and as many failures. For measurements, that many rows.
HEAVY_TAILS = 3.0  # The degrees of freedom of "student_t".


class ShapeTest(NamedTuple):
    """All but `p_value` are None if nothing in the data goes against the shape."""

    p_value: float
    fault: str | None = None  # What the data do, such as "fall".
    range: tuple[Any, Any] | None = None  # The values of x between which they do so.
    group: Any = None


def _block_means(seen: Observations, rows: Ints, x: Floats) -> Floats:
    """Of one trial or unit of exposure, over blocks that are large enough to give a steady one."""
    y, sizes, bins = seen.y[rows], (seen.trials * seen.exposure)[rows], bins_of(x)
    counts = [y] if seen.family in families.COUNTS else [np.ones(y.size)]
    counts += [sizes - y] if seen.family in ("bernoulli", "binomial") else []
    by_bin = np.transpose([np.bincount(bins, count) for count in counts])
    blocks, block, held = np.zeros(len(by_bin), int), 0, 0 * by_bin[0]
    for k, more in enumerate(by_bin):
        blocks[k], held = block, held + more
        if held.min() >= EVENTS:
            block, held = block + 1, 0 * held
    blocks = np.minimum(blocks, max(block - 1, 0))[bins]
    half = 0.5 * (seen.family in families.COUNTS)  # So that no mean is at its limit.
    return (
        (np.bincount(blocks, y) + half)
        / (np.bincount(blocks, sizes) + half * (2 * len(counts) - 2))
    )[blocks]


def _parameters(seen: Observations, rows: Ints, means: Floats) -> dict[str, Floats]:
    """By moments. The test measures the noise for itself, so they set only its tails."""
    means = means * seen.exposure[rows]
    squares = (seen.y[rows] - means) ** 2
    excess = squares - means * (seen.family == "negative_binomial")
    shares = {
        "alpha": excess.sum() / (means @ means),
        "kappa": squares.sum() / (means @ (1 - means)),
    }
    found = {"sigma": np.sqrt(squares.mean()) or 1.0, "df": HEAVY_TAILS}
    found |= {key: 1 / np.clip(share, 1e-9, 1e3) for key, share in shares.items()}
    return {k: np.full(1, found[k]) for k in FAMILIES[seen.family].parameters if k != seen.column}


def shape_test(
    x: Any,
    y: Any,
    constraint: str | tuple[str, str],
    *,
    data: Any = None,
    family: str = "normal",
    trials: Any = None,
    exposure: Any = None,
    by: Any = None,
    sigma: Any = None,
    weights: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
) -> ShapeTest:
    """Test whether the data could come from a curve of some shape. It samples nothing.

    It is the test by which `fit` warns, which it does below a p-value of 0.005.

    Parameters
    ----------
    x, y, constraint, data, family, trials, exposure, by, sigma, weights, bounds
        As for `fit` of one curve. The shape and the bounds are on the scale of the link.

    Returns
    -------
    ShapeTest
        A named tuple. `p_value` is from 1,999 simulations, so it is at least 0.0005. `fault` says
        what the data do where they depart most from the shape, `range` gives those values of x,
        and `group` their label in `by`.

    Examples
    --------
    >>> ps.shape_test("horsepower", "mpg", ("decreasing", "convex"), data=cars).p_value
    """
    if has_several_terms(x, constraint, data):
        raise ValueError("`x` has several columns. Pass one, or use `fit`, which tests each term.")
    shape = parse_shape(constraint, bounds=bounds)
    if shape.is_free:
        raise ValueError("`constraint` is 'smooth', which any data satisfy. Name a shape.")
    extras = {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
    extras = {key: value for key, value in extras.items() if value is not None}
    family, given = families.parse_family(family, extras), {"x": x, "y": y} | extras
    given |= {} if by is None else {"by": by}
    columns = read_columns({key: (value, data) for key, value in given.items()})
    seen, columns = read_observations(family, columns, ["x"])
    families.check_support(seen)
    axis, labels = Axis.of(columns["x"]), None if by is None else known_labels(columns["by"], "by")
    positions, curves = axis.positions(columns["x"]), []
    codes = (
        np.zeros(positions.size, int) if labels is None else codes_of(columns["by"], labels, "by")
    )
    with np.errstate(all="ignore"):
        for code, rows in rows_by_curve(positions, codes).items():
            means = _block_means(seen, rows, positions[rows])
            f, parameters = (
                LINKS[FAMILIES[family].link].apply(means),
                _parameters(seen, rows, means),
            )
            curves.append(FittedCurve(shape, code, rows, positions[rows], f, f, parameters))
    if (misfit := worst_misfit(seen, curves, SIMULATIONS)) is None:
        return ShapeTest(1.0)
    low, high = axis.index(misfit.ends).tolist()
    group = None if labels is None else labels[[misfit.group]].tolist()[0]
    return ShapeTest(misfit.p_value, misfit.fault, (low, high), group)
