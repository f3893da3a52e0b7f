"""`fit`'s warnings about data that contradict the shape or the bounds."""

from typing import Any

import numpy as np
from scipy.special import expit

from pymc_shape.fitting.building import NAME, Built
from pymc_shape.fitting.misfit import Fitted, find_misfit
from pymc_shape.inputs.naming import warn
from pymc_shape.model.families import FAMILIES
from pymc_shape.posterior.prediction import values_at
from pymc_shape.posterior.traces import read_draws

MOST_ROWS, MOST_IN_ALL = 4000, 20_000  # Of one curve, and of all. Rows or groups are thinned.


def _fitted_curves(idata: Any, built: Built) -> list[Fitted]:
    draws, x, found = read_draws(idata, NAME, "posterior"), built.positions, []
    names = set(FAMILIES[built.family].parameters) - {built.seen.column}
    parameters = {name: np.median(draws.variable(name), keepdims=True) for name in names}
    codes = np.zeros(x.size, int) if built.grouping is None else built.grouping.codes
    # Outside the domain, curvature is not promised.
    inside = (built.curve.low <= x) & (x <= built.curve.high)
    for code, one in enumerate(draws.each_group()):
        rows = np.flatnonzero((codes == code) & inside)
        rows = rows[np.argsort(x[rows], kind="stable")][:: 1 + rows.size // MOST_ROWS]
        if rows.size:
            turn = built.curve.from_unit(np.median(one.unit_turns, keepdims=True)).item()
            curve = np.median(values_at(one.thinned(100), x[rows]), axis=0)
            found.append(Fitted(code, rows, x[rows], curve, turn, parameters))
    return found[:: 1 + sum(fitted.rows.size for fitted in found) // MOST_IN_ALL]


def _conversion(built: Built) -> str:
    link, bounds = FAMILIES[built.family].link, built.curve.shape.bounds
    function = {"log": "np.log", "logit": "scipy.special.logit"}.get(link)
    shown = ", ".join(f"{end:g}" if np.isfinite(end) else "None" for end in bounds)
    lowest, highest = (0, 1) if link == "logit" else (0, np.inf)
    converted = ", ".join(
        f"{function}({end:g})" if lowest < end < highest else "None" for end in bounds
    )
    return (
        f"`bounds` are on the {link} scale. If ({shown}) are meant for the "
        f"{FAMILIES[built.family].quantity}, pass bounds=({converted})."
    )


def check_fit(idata: Any, built: Built) -> None:
    if any(rv.name not in idata["posterior"] for rv in built.model.free_RVs):
        return
    curves = _fitted_curves(idata, built)
    if not curves or (misfit := find_misfit(built, curves)) is None:
        return
    (group, fault, ends), shape, axis = misfit, built.curve.shape, built.curve.axis
    low, high = (f"{end:.4g}" if axis.kind == "number" else axis.describe(end) for end in ends)
    where = (
        f"at {axis.label or 'x'} = {low}"
        if low == high
        else f"from {axis.label or 'x'} = {low} to {high}"
    )
    if built.grouping is not None:
        where += f" in the group {built.grouping.groups.labels[[group]].tolist()[0]!r}"
    fix = "Plot the data against the fit, and choose another shape or a narrower range of x."
    if "bound" in fault:
        fix = "Check `bounds`." if FAMILIES[built.family].link == "identity" else _conversion(built)
    warn(
        f"The data contradict the shape of {NAME!r}, {' and '.join(shape.constraint)}: {where} "
        f"they {fault}, by more than their noise explains. The fit is biased there, and its bands "
        f"mislead. {fix}"
    )


def check_bounds(built: Built) -> bool:
    """Warn, before sampling, of bounds that seem to be probabilities. Returns whether it did."""
    bounds, seen = np.array(built.curve.shape.bounds), built.seen
    finite = bounds[np.isfinite(bounds)]
    # A lone 0 says nothing of a probability, and as a logit it is an even chance.
    if FAMILIES[built.family].link != "logit" or not finite.any() or abs(finite - 0.5).max() > 0.5:
        return False
    for rows in np.array_split(np.argsort(built.positions, kind="stable"), 4):
        if (trials := seen.trials[rows].sum()) == 0:
            continue
        share = seen.y[rows].sum() / trials
        nearest = np.clip(share, *expit(bounds))
        variance = seen.y[rows].var() if built.family == "beta" else nearest * (1 - nearest)
        if (share - nearest) ** 2 * trials > 4 * variance:
            low, high = expit(bounds)
            warn(
                f"The data lie outside the bounds of {NAME!r}, which allow {low:.2g} to "
                f"{high:.2g} on the scale of the response. {_conversion(built)}"
            )
            return True
    return False
