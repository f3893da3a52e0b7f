"""Samples `fit`'s model, and completes its trace."""

import multiprocessing
import sys
from contextlib import suppress
from typing import Any

import pymc as pm

from pymc_shape.fitting.building import NAME, Built
from pymc_shape.fitting.heteroscedasticity import NOISE
from pymc_shape.fitting.recording import RawTrace
from pymc_shape.fitting.small_fit import MOST_ROWS, is_small, sample_small
from pymc_shape.posterior.traces import MAX_BYTES, read_draws
from pymc_shape.posterior.values import values_by_row
from pymc_shape.sampler.block_sampler import NoDensityError
from pymc_shape.sampler.precompile import usable_cores


def _default_cores(rows: int, mp_ctx: Any) -> int | None:
    """A forked worker starts at once. Any other takes longer than a small fit does."""
    context = multiprocessing.get_context(mp_ctx) if isinstance(mp_ctx, str | None) else mp_ctx
    if sys.platform == "linux" and context.get_start_method() == "fork":
        return min(4, usable_cores())  # PyMC would use only half of them.
    return 1 if rows <= MOST_ROWS else None


def _check_log_likelihood(built: Built, options: dict[str, Any]) -> None:
    kept = options.get("var_names")
    if lost := [v.name for v in built.model.free_RVs if kept is not None and v.name not in kept]:
        raise ValueError(f"`log_likelihood` needs {lost}, which `var_names` leaves out. Add them.")
    draws = (options["chains"] or 4) * options.get("draws", 1000)
    if (size := 8 * draws * built.seen.y.size) > MAX_BYTES:
        raise ValueError(
            f"`log_likelihood` would take {size / 1e9:,.1f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g} GB. Pass fewer `draws`, or call pm.compute_log_likelihood "
            "with `build_model`."
        )


def sample(built: Built, given: dict[str, Any], log_likelihood: bool) -> Any:
    """`given` are the user's keywords for pm.sample."""
    model, cores = built.model, _default_cores(built.seen.y.size, given.get("mp_ctx"))
    options: dict[str, Any] = {"chains": 4, "tune": 500, "cores": cores} | given
    var_names, valid = options.get("var_names"), sorted(v.name for v in model.unobserved_RVs)
    for name in var_names or ():
        if name not in valid:
            raise ValueError(f"`var_names` holds {name!r}. Pass a list of names from {valid}.")
    if log_likelihood:
        _check_log_likelihood(built, options)
    if is_small(built, given):
        with suppress(NoDensityError):  # pm.sample will say what is wrong with the start.
            return sample_small(built, given)
    trace, transformed = None, [rv for rv in model.free_RVs if model.rvs_to_transforms[rv]]
    plain = not model.deterministics and not any(rv.ndim for rv in transformed)
    # A callback would read the trace before its transforms are undone.
    if var_names is None and options.get("callback") is None and plain:
        trace = RawTrace.for_model(model)
    with model:
        return pm.sample(**options, trace=trace)


def store_curves(idata: Any, built: Built) -> None:
    codes = None if built.grouping is None else built.grouping.codes
    rows = {NAME: (built.positions, codes)}
    if built.has_noise_curve:
        rows[NOISE] = built.seen.positions, None
    for name, places in rows.items():
        draws = read_draws(idata, name, "posterior")
        idata["posterior"][name] = values_by_row(draws, *places, built.dims, built.seen.rows)


def add_log_likelihood(idata: Any, built: Built) -> None:
    if "log_likelihood" not in idata:  # `idata_kwargs` may have asked for it too.
        pm.compute_log_likelihood(idata, model=built.model, progressbar=False)
