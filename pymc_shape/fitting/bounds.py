"""Bounds under a link, which users readily give on the scale of the response."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr, xlogy

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.observations import Observations
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.links import LINKS

LEVEL = 0.002  # Of the test in each window. A curve with one end on its bound fails about 1%.


def conversion(bounds: tuple[float, float], family: str) -> str:
    """Advice to a user who may have meant `bounds` for the response."""
    name, quantity = FAMILIES[family][:2]
    low, high = LINKS[name].reach
    shown = ", ".join(f"{end:g}" if np.isfinite(end) else "None" for end in bounds)
    ends = [f"{LINKS[name].apply(end):.6g}" if low < end < high else "None" for end in bounds]
    fix = f"pass bounds=({', '.join(ends)})"
    if ends == ["None", "None"]:
        fix = "drop them, since the link keeps it there (a curve with no other shape is 'smooth')"
    return f"`bounds` are on the {name} scale. If ({shown}) are meant for the {quantity}, {fix}."


def _deviance(family: str, y: Floats, mean: Floats) -> Floats:
    """Of one trial or unit of exposure, by the quasi-likelihood of the family's variance."""
    if family == "gamma":
        return 2 * (y / mean - 1 - np.log(y / mean))
    rest = xlogy(1 - y, (1 - y) / (1 - mean)) if FAMILIES[family].link == "logit" else mean - y
    return 2 * (xlogy(y, y / mean) + rest)


def _p_value(family: str, y: Floats, sizes: Floats, allowed: Floats) -> float:
    """One-sided, for the mean of some rows lying outside the `allowed` range."""
    mean = y.sum() / sizes.sum()
    nearest = np.clip(mean, *allowed)
    if nearest == mean:
        return 1.0
    deviance, freedom = sizes.sum() * _deviance(family, mean, nearest), 1e9
    if FAMILIES[family].parameters:  # The rows' own scatter gives the dispersion.
        variance = mean * {"gamma": mean, "beta": 1 - mean}.get(family, 1.0)
        freedom = y.size - 1
        dispersion = np.nan_to_num(np.sum((y - mean * sizes) ** 2 / sizes) / variance / freedom)
        deviance /= max(dispersion, family == "negative_binomial")
    return float(stdtr(freedom, -np.sqrt(deviance)))


def _windows(x: Floats) -> Iterator[Ints]:
    """Runs of rows from each end of x, and the quarters, where a turn might lie."""
    order = np.argsort(x, kind="stable")
    for length in np.unique(np.linspace(1, x.size, 24).astype(int)):
        yield from (order[:length], order[-length:])
    yield from np.array_split(order, 4)


def require_data_within(bounds: tuple[float, float], x: Floats, seen: Observations) -> None:
    """Raise if, under a link, the data clearly lie outside the bounds."""
    family, (link, quantity) = seen.family, FAMILIES[seen.family][:2]
    if link == "identity" or np.isinf(bounds).all():
        return
    sizes = seen.trials * seen.exposure
    with np.errstate(all="ignore"):
        allowed = LINKS[link].undo(np.array(bounds))
        for rows in _windows(x):
            if _p_value(family, seen.y[rows], sizes[rows], allowed) < LEVEL:
                raise ValueError(
                    f"The data lie outside the bounds, which allow a {quantity} of "
                    f"{allowed[0]:.3g} to {allowed[1]:.3g}: over {rows.size:,} of the rows it is "
                    f"{seen.y[rows].sum() / sizes[rows].sum():.3g}. {conversion(bounds, family)}"
                )
