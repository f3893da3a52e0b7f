"""Samples `fit`'s model until its chains agree, and completes the trace."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.arrays import Floats
from pymc_shape.fitting.building import Built
from pymc_shape.fitting.convergence import diagnose
from pymc_shape.fitting.requests import NAME, NOISE
from pymc_shape.fitting.runs import DEFAULTS, runs
from pymc_shape.model.inputs.naming import warn
from pymc_shape.posterior.prediction import Prediction
from pymc_shape.posterior.surfaces import grid_of
from pymc_shape.posterior.traces import MAX_BYTES, read_draws
from pymc_shape.posterior.values import values_at, values_by_row

RHAT, ESS_PER_CHAIN = 1.01, 100
FEWEST_DRAWS = 100  # For judging those.
# The chains aim a little higher, since only some of the curve's points are checked.
_AIM_RHAT, _AIM_ESS_PER_CHAIN = 1.008, 125
_POINTS, _POINTS_IN_A_GROUP = 60, 12
# They double their length this often if need be, and then until a draw would cost this much work.
_PATIENCE, _PATIENCE_WITH_MANY, _MOST_DOUBLINGS = (2, 2e6), (4, 6e7), 6
_log = logging.getLogger("pymc")


def _check_var_names(built: Built, var_names: Any) -> None:
    valid = sorted(v.name for v in built.model.unobserved_RVs)
    for name in (name for name in var_names or () if name not in valid):
        raise ValueError(f"`var_names` holds {name!r}. Pass a list of names from {valid}.")


def _check_log_likelihood(built: Built, options: dict[str, Any]) -> None:
    kept = options.get("var_names")
    if lost := [v.name for v in built.model.free_RVs if kept is not None and v.name not in kept]:
        raise ValueError(f"`log_likelihood` needs {lost}, which `var_names` leaves out. Add them.")
    draws = (options["chains"] or 4) * options["draws"]
    if (size := 8 * draws * built.seen.y.size) > MAX_BYTES:
        raise ValueError(
            f"`log_likelihood` would take {size / 1e9:,.1f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g} GB. Pass fewer `draws`, or call pm.compute_log_likelihood "
            "with `build_model`."
        )


def _quantities(idata: Any, built: Built) -> Iterator[Floats]:
    """All variables, and each curve at some of the rows, by chain and draw."""
    posterior = idata["posterior"]
    size = posterior.sizes["chain"], posterior.sizes["draw"], -1
    yield from (variable.values.reshape(size) for variable in posterior.data_vars.values())
    for term in built.predictor.terms if built.is_whole(idata) else ():
        draws = read_draws(idata, term.name, "posterior")
        distinct = np.unique(draws.record.curve.axis.positions(term.x))
        count = _POINTS if term.grouping is None else _POINTS_IN_A_GROUP
        points = distinct[np.unique(np.linspace(0, distinct.size - 1, count).astype(int))]
        yield from (values_at(one, points).reshape(size) for one in draws.each_group())
    for surface in built.predictor.surfaces if built.is_whole(idata) else ():
        draws = read_draws(idata, surface.name, "posterior", surfaces=True)
        yield values_at(draws, grid_of(draws.record.surface, _POINTS_IN_A_GROUP)).reshape(size)


def _complain(rhat: float, ess: float, doublings: int, quiet: bool) -> None:
    found = f"The chains of {NAME!r} have not converged: R-hat is {rhat:.3f} and ESS {ess:.0f}"
    if doublings:
        warn(
            f"{found}, even after running {2**doublings} times as long. The posterior may have "
            "several modes, as when a few rows could be either outliers or the curve. Compare the "
            "chains with az.plot_trace, and choose between them with firmer priors or more data."
        )
    elif not quiet:
        _log.warning(f"{found}. Leave out `draws`, and `fit` runs for longer when it needs to.")


def sample(built: Built, given: dict[str, Any], log_likelihood: bool) -> Any:
    """`given` are the user's keywords for pm.sample. Unless they set `draws`, the chains go on."""
    options: dict[str, Any] = DEFAULTS | given
    _check_var_names(built, options.get("var_names"))
    if log_likelihood:
        _check_log_likelihood(built, options)
    may_extend = "draws" not in given and options["chains"] != 1
    checks, quiet = options.get("compute_convergence_checks", True), options.get("quiet", False)
    is_one = built.predictor.table is None and built.predictor.terms[0].grouping is None
    fewest, most_work = _PATIENCE if is_one else _PATIENCE_WITH_MANY
    size = built.seen.y.size + sum(term.shape.size**2 for term in built.predictor.terms)
    for doublings, (idata, work) in enumerate(runs(built.model, options, size, may_extend)):
        count, draws = (idata["posterior"].sizes[dim] for dim in ("chain", "draw"))
        is_judged = count > 1 and draws >= FEWEST_DRAWS and (checks or may_extend)
        rhat, ess = diagnose(_quantities(idata, built)) if is_judged else (1.0, np.inf)
        done = rhat <= _AIM_RHAT and ess >= _AIM_ESS_PER_CHAIN * count
        costly = doublings >= fewest and 2 * work > most_work
        if done or costly or not may_extend or doublings == _MOST_DOUBLINGS:
            break
    diverged = int(np.sum(idata["sample_stats"].get("diverging", 0)))
    if checks and diverged and not quiet:
        _log.warning(f"{diverged} draws diverged after tuning. Raise `target_accept` above 0.8.")
    if checks and not (rhat <= RHAT and ess >= ESS_PER_CHAIN * count):
        _complain(rhat, ess, doublings, quiet)
    return idata


def store_curves(idata: Any, built: Built) -> None:
    predictor, posterior, rows = built.predictor, idata["posterior"], built.seen.rows
    along: dict[str, Any] = {NOISE: (predictor.noise_x, None)} if built.has_noise_curve else {}
    if predictor.table is None:
        (term,) = predictor.terms
        along = {NAME: (term.x, None if term.grouping is None else term.codes)} | along
    else:
        whole = Prediction(idata, NAME, predictor.table)
        posterior[NAME] = whole.draws.label(
            whole.values(slice(None)), NAME, built.dims, rows, False
        )
    for name, (x, codes) in along.items():
        draws = read_draws(idata, name, "posterior")
        positions = draws.record.curve.axis.positions(x)
        posterior[name] = values_by_row(draws, positions, codes, built.dims, rows)


def add_log_likelihood(idata: Any, built: Built) -> None:
    if "log_likelihood" not in idata:  # `idata_kwargs` may have asked for it too.
        pm.compute_log_likelihood(idata, model=built.model, progressbar=False)
