"""Builds and samples a model with one curve."""

import difflib
import inspect
import multiprocessing
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.fitting import families
from pymc_shape.fitting.grouping import Grouping, read_grouping
from pymc_shape.fitting.observations import Observations, read_observations
from pymc_shape.fitting.priors import add_priors, curve_defaults
from pymc_shape.fitting.recording import RawTrace
from pymc_shape.model import record
from pymc_shape.model.checks import check_store
from pymc_shape.model.constrained_gp import MAX_STORED_ROWS, ConstrainedGP
from pymc_shape.posterior.prediction import values_at
from pymc_shape.posterior.traces import read_draws
from pymc_shape.prior.shapes import parse_shape
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.durbin_metropolis import DurbinMetropolis

NAME = "f"
_SMALL_FIT = 5_000  # Rows.
# These would need the model before it exists, or make `fit` return something else.
_NOT_OFFERED = {"model", "step", "trace", "return_inferencedata"}


def _keywords(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY]


def _split_keywords(kwargs: dict[str, Any], grouped: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords for ConstrainedGP, and those for pm.sample."""
    for_curve = [key for key in _keywords(ConstrainedGP.__new__) if key != "by"]
    for_sample = [key for key in _keywords(pm.sample) if key not in _NOT_OFFERED]
    for_sample += [CirculantESS.name, DurbinMetropolis.name, *["target_accept", "nuts"] * grouped]
    for key in kwargs:
        if key not in (*for_curve, *for_sample):
            close = difflib.get_close_matches(key, _keywords(fit) + for_curve + for_sample, 1, 0.7)
            hint = f" Did you mean `{close[0]}`?" if close else ""
            if key == "target_accept":
                hint = " It tunes NUTS, which `fit` uses only with `by`."
            raise TypeError(
                f"`{key}` is not a keyword of `fit`.{hint} Valid: {', '.join(_keywords(fit))}. "
                f"For the curve: {', '.join(for_curve)}. For sampling: {', '.join(for_sample)}."
            )
    return (
        {key: value for key, value in kwargs.items() if key in for_curve},
        {key: value for key, value in kwargs.items() if key not in for_curve},
    )


def _build_model(
    seen: Observations, constraint: Any, family: str, grouping: Any, options: dict[str, Any]
) -> Any:
    of_shape = {key: options[key] for key in _keywords(parse_shape) if key in options}
    shape = parse_shape(constraint, **of_shape)
    options = curve_defaults(seen, shape, families.LINK_OF[family], grouping, options) | options
    centre, spread = families.centre_and_spread(family, seen)
    extreme = families.has_extreme_counts(family, seen)
    # model=None, or inside a user's `with` block this would become part of their model.
    with pm.Model(coords={options["dims"]: seen.rows}, model=None) as model:
        if grouping is not None:
            model.add_coord(grouping.groups.dimension, grouping.groups.labels.to_numpy())
            options |= {"by": seen.by, "group_dim": grouping.groups.dimension}
        token = record.RESPONSE.set(record.Response(families.LINK_OF[family], seen.label))
        try:
            priors = add_priors(options, shape, centre, spread, extreme, grouping)
            f = ConstrainedGP(NAME, seen.x, constraint, **priors)
        finally:
            record.RESPONSE.reset(token)
        families.add_likelihood(family, f, seen, spread, options["dims"])
    return model


def _default_cores(rows: int, mp_ctx: Any) -> int | None:
    """A forked worker starts at once. Any other takes longer than a small fit does."""
    context = multiprocessing.get_context(mp_ctx) if isinstance(mp_ctx, str | None) else mp_ctx
    if sys.platform == "linux" and context.get_start_method() == "fork":
        return min(4, len(os.sched_getaffinity(0)))  # PyMC would use only half of them.
    return 1 if rows <= _SMALL_FIT else None


def _sample(model: Any, options: dict[str, Any]) -> Any:
    var_names, valid = options.get("var_names"), sorted(v.name for v in model.unobserved_RVs)
    for name in var_names or ():
        if name not in valid:
            raise ValueError(f"`var_names` holds {name!r}. Pass a list of names from {valid}.")
    trace, transformed = None, [rv for rv in model.free_RVs if model.rvs_to_transforms[rv]]
    plain = not model.deterministics and not any(rv.ndim for rv in transformed)
    # A callback would read the trace before its transforms are undone.
    if var_names is None and options.get("callback") is None and plain:
        trace = RawTrace.for_model(model)
    with model:
        return pm.sample(**options, trace=trace)


def _store_curve(idata: Any, seen: Observations, grouping: Grouping | None, dims: str) -> None:
    draws = read_draws(idata, NAME, "posterior")
    positions = draws.record.curve.axis.positions(seen.x, "x")
    if grouping is None:
        values = values_at(draws, positions)
    else:
        values = np.empty((draws.count // grouping.groups.count, positions.size))
        for code, one in enumerate(draws.each_group()):
            values[:, grouping.codes == code] = values_at(one, positions[grouping.codes == code])
        draws = replace(one, layout=one.layout.drop_vars(grouping.groups.dimension))
    idata["posterior"][NAME] = draws.label(values, NAME, dims, seen.rows, scalar=False)


def fit(
    x: Any,
    y: Any,
    constraint: str | tuple[str, str],
    *,
    data: Any = None,
    family: str = "normal",
    trials: Any = None,
    exposure: Any = None,
    by: Any = None,
    pool: bool = True,
    **kwargs: Any,
) -> Any:
    """Fit one shape-constrained curve, named "f", with priors scaled to the data.

    The knots follow x, plateaus are on for all but rare data, the amplitude, length scale and level
    are learned, and four chains run, with 500 tuning draws. Rows with a missing value are dropped,
    with a warning that counts them.

    Parameters
    ----------
    x : array_like of shape (n,) or str
        Numbers, dates, durations or an ordered categorical, in any order; or a column of `data`.
    y : array_like of shape (n,) or str
        The response, matched to `x` by position.
    constraint : str or pair of str
        "increasing", "decreasing", "convex", "concave", one of each kind such as
        ``("increasing", "concave")``, "peak", "valley" or "bounded".
    data : DataFrame, xarray.Dataset or dict, optional
        Where to find columns that are given by name.
    family : str, default "normal"
        "normal" or "student_t"; "bernoulli" or "binomial", for which the curve is the logit of the
        probability; "poisson" or "negative_binomial", for which it is the log of the rate.
    trials : int, array_like of shape (n,) or str, optional
        The number of trials behind each count. Required for "binomial".
    exposure : float, array_like of shape (n,) or str, optional
        For "poisson" and "negative_binomial": what the rate is multiplied by in each row.
    by : array_like of shape (n,) or str, optional
        Each row's group, for one curve per group.
    pool : bool, default True
        Let the groups' shapes and levels learn from each other. With False they share only the
        amplitude, the length scale and the noise.
    **kwargs
        Keywords of `ConstrainedGP` or `pm.sample`, which override the defaults. `amplitude`, `nu`,
        `ls`, `level` and `turn` take a number or a prior such as ``pm.Uniform.dist(0.5, 1)``.
        `amplitude`, `level` and `bounds` are on the scale of the link.

    Returns
    -------
    InferenceData or DataTree
        As from `pm.sample`. Up to 20,000 rows the posterior holds the curve at `x` as "f", along a
        dimension "row" that gives each row's position in the input.

    Examples
    --------
    >>> idata = ps.fit("horsepower", "mpg", "decreasing", data=cars)
    >>> ps.plot_curve(idata, "f", data=(cars["horsepower"], cars["mpg"]))
    >>> ps.invert(idata, "f", 25).median()
    """
    options, sampling = _split_keywords(kwargs, by is not None)
    family = families.parse_family(family, trials, exposure)
    seen = read_observations(x, y, trials, exposure, by, data)
    families.check_support(family, seen)

    store, dims = check_store(options.get("store")), options.get("dims") or "row"
    if not isinstance(dims, str) or dims in ("chain", "draw", "y", NAME):
        raise ValueError(f"`dims` is {dims!r}. Pass one new name for the rows, such as 'car'.")
    var_names = sampling.get("var_names")
    # The curve is added afterwards, which is quicker than computing it draw by draw.
    options |= {"dims": dims, "store": var_names is not None and NAME in var_names}
    grouping = read_grouping(seen, families.on_link_scale(family, seen), pool, options)
    model = _build_model(seen, constraint, family, grouping, options)
    cores = _default_cores(seen.y.size, sampling.get("mp_ctx"))
    defaults = {"chains": 4, "tune": 500, "cores": cores}
    idata = _sample(model, defaults | sampling)
    if var_names is None and (seen.y.size <= MAX_STORED_ROWS if store is None else store):
        _store_curve(idata, seen, grouping, dims)
    return idata
