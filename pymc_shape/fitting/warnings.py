"""`fit`'s warnings about data that contradict the shape or the bounds."""

from typing import Any

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting.bounds import conversion
from pymc_shape.fitting.building import Built
from pymc_shape.fitting.convergence import ranks_of
from pymc_shape.fitting.misfit import FittedCurve, Misfit, find_misfit, rows_by_curve
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.requests import NAME
from pymc_shape.fitting.surfaces import SurfaceTerm
from pymc_shape.fitting.terms import Term
from pymc_shape.model.curve import Curve
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.naming import warn
from pymc_shape.posterior.prediction import Prediction
from pymc_shape.posterior.traces import Draws, read_draws, thinned_trace
from pymc_shape.posterior.values import values_at

BANDS = 3  # Of one input of a surface, within which it is tested along the other.


def _parameters(draws: Draws, seen: Observations) -> dict[str, Floats]:
    names = set(FAMILIES[seen.family].parameters) - {seen.column}
    return {name: np.median(draws.variable(name), keepdims=True) for name in names}


def _centre(draws: Draws, positions: Floats) -> Floats:
    return np.median(values_at(draws.thinned(100), positions), axis=0)


def _inside(curve: Curve, x: Floats, codes: Ints) -> dict[int, Ints]:
    """Outside the domain, curvature is not promised."""
    return rows_by_curve(x, np.where((curve.low <= x) & (x <= curve.high), codes, -1))


def _complain(name: str, curve: Curve, misfit: Misfit, within: str, family: str) -> None:
    shape, axis = curve.shape, curve.axis
    ends, label = misfit.ends, axis.label or "x"
    low, high = (f"{end:.4g}" if axis.kind == "number" else axis.describe(end) for end in ends)
    where = f"at {label} = {low}" if low == high else f"from {label} = {low} to {high}"
    fix = "Plot the data against the fit, and choose another shape or a narrower range of x."
    if "bound" in misfit.fault:
        is_linked = FAMILIES[family].link != "identity"
        fix = conversion(shape.bounds, family) if is_linked else "Check `bounds`."
    warn(
        f"The data contradict the shape of {name!r}, {' and '.join(shape.constraint)}: "
        f"{where}{within} they {misfit.fault}, by more than their noise explains "
        f"(p = {misfit.p_value:.3f}). The fit is biased there, and its bands mislead. {fix}"
    )


def _check_curve(draws: Draws, term: Term, seen: Observations, total: Floats | None) -> None:
    curve, parameters, curves = draws.record.curve, _parameters(draws, seen), []
    x = curve.axis.positions(term.x)
    by_code = _inside(curve, x, term.codes)
    for code, one in enumerate(draws.each_group()):
        if (rows := by_code.get(code)) is not None:
            centre = _centre(one, x[rows])
            whole = centre if total is None else total[rows]
            curves.append(FittedCurve(curve.shape, code, rows, x[rows], centre, whole, parameters))
    if curves and (misfit := find_misfit(seen, curves)):
        label = term.grouping and term.grouping.groups.labels[[misfit.group]].tolist()[0]
        within = f" in the group {label!r}" if term.grouping else ""
        _complain(term.name, curve, misfit, within, seen.family)


def _check_surface(draws: Draws, term: SurfaceTerm, seen: Observations, total: Floats) -> None:
    """Each row is moved, along the fitted surface, to the middle of its band."""
    positions, parameters = draws.record.positions(term.columns), _parameters(draws, seen)
    for k, margin in enumerate(draws.record.margins):
        x, other, curves = positions[:, k], positions[:, 1 - k], []
        bands = (BANDS * (ranks_of(other) - 1) // other.size).astype(int)
        for band, rows in _inside(margin, x, bands).items() if margin.shape.direction else ():
            moved = positions[rows]
            moved[:, 1 - k] = np.median(other[rows])
            centre = _centre(draws, moved)
            curves.append(
                FittedCurve(margin.shape, band, rows, x[rows], centre, total[rows], parameters)
            )
        if curves and (misfit := find_misfit(seen, curves)):
            level = ("low", "middling", "high")[misfit.group]
            within = f", where {draws.record.surface.labels[1 - k]} is {level},"
            _complain(term.name, margin, misfit, within, seen.family)


def check_fit(idata: Any, built: Built) -> None:
    predictor, total = built.predictor, None
    shaped = [term for term in predictor.terms if not term.shape.is_free]
    if not (shaped or predictor.surfaces) or not built.is_whole(idata):
        return
    if predictor.table is not None:
        whole = Prediction(thinned_trace(idata, 100), NAME, predictor.table)
        total = np.concatenate([whole.values(rows).mean(axis=0) for rows in whole.blocks()])
        for surface in predictor.surfaces:
            draws = read_draws(idata, surface.name, "posterior", surfaces=True)
            _check_surface(draws, surface, built.seen, total)
    for term in shaped:
        _check_curve(read_draws(idata, term.name, "posterior"), term, built.seen, total)
