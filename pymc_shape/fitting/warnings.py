"""`fit`'s warnings about data that contradict the shape or the bounds."""

from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.fitting.bounds import conversion
from pymc_shape.fitting.building import Built
from pymc_shape.fitting.misfit import FittedCurve, find_misfit
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.requests import NAME
from pymc_shape.fitting.terms import Term
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.naming import warn
from pymc_shape.posterior.prediction import Prediction
from pymc_shape.posterior.traces import Draws, read_draws, thinned_trace
from pymc_shape.posterior.values import values_at

MOST_ROWS, MOST_IN_ALL = 4000, 20_000  # Of one curve, and of all. Rows or groups are thinned.


def _fitted_curves(
    draws: Draws, term: Term, seen: Observations, total: Floats | None
) -> list[FittedCurve]:
    curve, codes, found = draws.record.curve, term.codes, []
    names = set(FAMILIES[seen.family].parameters) - {seen.column}
    parameters = {name: np.median(draws.variable(name), keepdims=True) for name in names}
    x = curve.axis.positions(term.x)
    inside = (curve.low <= x) & (x <= curve.high)  # Outside the domain, curvature is not promised.
    for code, one in enumerate(draws.each_group()):
        rows = np.flatnonzero((codes == code) & inside)
        rows = rows[np.argsort(x[rows], kind="stable")][:: 1 + rows.size // MOST_ROWS]
        if rows.size:
            turn = curve.from_unit(np.median(one.unit_turns, keepdims=True)).item()
            centre = np.median(values_at(one.thinned(100), x[rows]), axis=0)
            whole = centre if total is None else total[rows]
            found.append(
                FittedCurve(curve.shape, code, rows, x[rows], centre, whole, turn, parameters)
            )
    return found[:: 1 + sum(fitted.rows.size for fitted in found) // MOST_IN_ALL]


def _check_term(draws: Draws, term: Term, seen: Observations, total: Floats | None) -> None:
    curves = _fitted_curves(draws, term, seen, total)
    if not curves or (misfit := find_misfit(seen, curves)) is None:
        return
    (group, fault, ends), shape, axis = misfit, term.shape, draws.record.curve.axis
    low, high = (f"{end:.4g}" if axis.kind == "number" else axis.describe(end) for end in ends)
    where = (
        f"at {axis.label or 'x'} = {low}"
        if low == high
        else f"from {axis.label or 'x'} = {low} to {high}"
    )
    if term.grouping is not None:
        where += f" in the group {term.grouping.groups.labels[[group]].tolist()[0]!r}"
    fix = "Plot the data against the fit, and choose another shape or a narrower range of x."
    if "bound" in fault:
        is_linked = FAMILIES[seen.family].link != "identity"
        fix = conversion(shape.bounds, seen.family) if is_linked else "Check `bounds`."
    warn(
        f"The data contradict the shape of {term.name!r}, {' and '.join(shape.constraint)}: "
        f"{where} they {fault}, by more than their noise explains. The fit is biased there, and "
        f"its bands mislead. {fix}"
    )


def check_fit(idata: Any, built: Built) -> None:
    shaped, total = [term for term in built.predictor.terms if not term.shape.is_free], None
    if not shaped or not built.is_whole(idata):
        return
    if built.predictor.table is not None:
        whole = Prediction(thinned_trace(idata, 100), NAME, built.predictor.table)
        total = np.concatenate([whole.values(rows).mean(axis=0) for rows in whole.blocks()])
    for term in shaped:
        _check_term(read_draws(idata, term.name, "posterior"), term, built.seen, total)
