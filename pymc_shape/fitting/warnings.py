"""`fit`'s warnings about data that contradict the shape or the bounds."""

from typing import Any

import numpy as np

from pymc_shape.fitting.bounds import conversion
from pymc_shape.fitting.building import NAME, Built
from pymc_shape.fitting.misfit import FittedCurve, find_misfit
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.naming import warn
from pymc_shape.posterior.traces import read_draws
from pymc_shape.posterior.values import values_at

MOST_ROWS, MOST_IN_ALL = 4000, 20_000  # Of one curve, and of all. Rows or groups are thinned.


def _fitted_curves(idata: Any, built: Built) -> list[FittedCurve]:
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
            found.append(FittedCurve(code, rows, x[rows], curve, turn, parameters))
    return found[:: 1 + sum(fitted.rows.size for fitted in found) // MOST_IN_ALL]


def check_fit(idata: Any, built: Built) -> None:
    is_whole = all(rv.name in idata["posterior"] for rv in built.model.free_RVs)
    if built.curve.shape.is_free or not is_whole:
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
        is_linked = FAMILIES[built.family].link != "identity"
        fix = conversion(shape.bounds, built.family) if is_linked else "Check `bounds`."
    warn(
        f"The data contradict the shape of {NAME!r}, {' and '.join(shape.constraint)}: {where} "
        f"they {fault}, by more than their noise explains. The fit is biased there, and its bands "
        f"mislead. {fix}"
    )
