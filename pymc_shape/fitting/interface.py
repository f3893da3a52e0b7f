"""`fit` and `build_model`: a model with one curve or several terms, from columns of data."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from pymc_shape import garbage_collection
from pymc_shape.fitting.building import build
from pymc_shape.fitting.priors import as_shared
from pymc_shape.fitting.requests import NAME, NOISE, has_several_terms
from pymc_shape.fitting.runs import shows_progress
from pymc_shape.fitting.sampling import add_log_likelihood, sample, store_curves
from pymc_shape.fitting.terms import CURVE_KEYWORDS, keywords_of
from pymc_shape.fitting.warnings import check_fit
from pymc_shape.model.checks import check_store
from pymc_shape.model.rows import is_stored
from pymc_shape.sampler.precompile import start_compiling
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.durbin_metropolis import DurbinMetropolis

# These would need the model before it exists, or make `fit` return something else.
_NOT_OFFERED = {"model", "step", "trace", "return_inferencedata"}


def _in_double_precision() -> Any:
    """Whatever `floatX` is: float32 would round away the digits in which data may differ."""
    return pytensor.config.change_flags(floatX="float64")


def _split_keywords(kwargs: dict[str, Any], grouped: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords for ConstrainedGP, and those for pm.sample."""
    for_curve = CURVE_KEYWORDS
    for_sample = [key for key in keywords_of(pm.sample) if key not in _NOT_OFFERED]
    for_sample += [CirculantESS.name, DurbinMetropolis.name, *["target_accept", "nuts"] * grouped]
    for key in kwargs:
        if key not in (*for_curve, *for_sample):
            close = difflib.get_close_matches(
                key, keywords_of(fit) + for_curve + for_sample, 1, 0.7
            )
            hint = f" Did you mean `{close[0]}`?" if close else ""
            if key == "target_accept":
                hint = " It tunes NUTS, which `fit` uses only with `by` or several terms."
            raise TypeError(
                f"`{key}` is not a keyword of `fit`.{hint} Valid: {', '.join(keywords_of(fit))}. "
                f"For the curve: {', '.join(for_curve)}. For sampling: {', '.join(for_sample)}."
            )
    return (
        {key: value for key, value in kwargs.items() if key in for_curve},
        {key: value for key, value in kwargs.items() if key not in for_curve},
    )


def fit(
    x: Any,
    y: Any,
    constraint: str | tuple[str, str] | Mapping[Any, Any],
    *,
    data: Any = None,
    family: str = "normal",
    trials: Any = None,
    exposure: Any = None,
    by: Any = None,
    pool: bool = True,
    sigma: Any = None,
    weights: Any = None,
    heteroscedastic: bool | None = None,
    log_likelihood: bool = False,
    **kwargs: Any,
) -> Any:
    """Fit a shape-constrained curve, or a sum of terms, named "f", with priors scaled to the data.

    The amplitude, the level and the length scale are learned. Four chains run, with 500 tuning
    draws. They go on until they agree, unless `draws` is given. Rows with a missing value are
    dropped, with a warning.

    Parameters
    ----------
    x : array_like of shape (n,), str, list of str or DataFrame
        Numbers, dates, durations or an ordered categorical, in any order; or a column of `data`.
        For several terms, a list of columns of `data`, or a frame of them.
    y : array_like of shape (n,) or str
        The response, matched to `x` by position. Series must have the same index.
    constraint : str, pair of str or dict
        "increasing", "decreasing", "convex", "concave", one of each kind such as
        ``("increasing", "concave")``, ``("increasing", "sigmoid")``, "peak", "valley", "bounded",
        or "smooth" for none.
        For several terms, a dict by column. A value is a constraint; a dict with "constraint" and
        keywords of `ConstrainedGP`, `by` and `pool` included; or "linear", "factor" or "pooled".
        A column that is left out is linear if it is numeric, and otherwise a factor. A key of two
        columns makes a `ConstrainedSurface`, named as in "dose_a:dose_b".
    data : DataFrame, xarray.Dataset or dict, optional
        Where to find columns that are given by name. Without an exact match, case and outer spaces
        are ignored.
    family : str, default "normal"
        "normal" or "student_t"; "bernoulli", "binomial" or "beta", for which the curve is the logit
        of the mean; "poisson", "negative_binomial" or "gamma", for which it is its log.
    trials : int, array_like of shape (n,) or str, optional
        The number of trials behind each count. Required for "binomial".
    exposure : float, array_like of shape (n,) or str, optional
        For "poisson" and "negative_binomial": what the rate is multiplied by in each row.
    by : array_like of shape (n,) or str, optional
        Each row's group, for one curve per group.
    pool : bool, default True
        Let the groups' shapes and levels learn from each other. With False they share only the
        amplitude, the length scale and the noise.
    sigma : float, array_like of shape (n,) or str, optional
        For "normal" and "student_t": the noise's known scale, such as each mean's standard error.
    weights : array_like of shape (n,) or str, optional
        In place of `sigma`, relative precisions: a row's scale is the learned one over √weight.
        For "bernoulli", how many times each row counts. Rows of weight 0 are left out.
    heteroscedastic : bool, optional
        For "normal" and "student_t": let log σ follow a smooth curve in x, named "noise". Its mean
        is 0, so `sigma` is the typical scale. By default, if a test of the data calls for it.
    log_likelihood : bool, default False
        Add each row's log likelihood, for `az.loo` and `az.compare`.
    **kwargs
        Keywords of `ConstrainedGP` or `pm.sample`, which override the defaults. `amplitude`, `nu`,
        `ls`, `level` and `turn` take a number or a prior such as ``pm.Uniform.dist(0.5, 1)``.
        `amplitude`, `level` and `bounds` are on the scale of the link. Bounds that the data clearly
        lie outside there are refused.

    Returns
    -------
    InferenceData or DataTree
        As from `pm.sample`. Up to 20,000 rows the posterior holds the curve at `x` as "f", along a
        dimension "row" that gives each row's position in the input.

    Warns
    -----
    UserWarning
        If the data contradict the shape or the bounds, saying where; or if the chains disagree.

    Examples
    --------
    >>> idata = ps.fit("horsepower", "mpg", "decreasing", data=cars)
    >>> ps.plot_curve(idata, "f", data=(cars["horsepower"], cars["mpg"]))
    >>> ps.invert(idata, "f", 25).median()
    >>> several = ps.fit(["weight", "year"], "mpg", {"weight": "decreasing"}, data=cars)
    >>> ps.plot_terms(several, data=cars)
    """
    several = has_several_terms(x, constraint, data)
    options, sampling = _split_keywords(kwargs, several or by is not None)
    if not isinstance(log_likelihood, bool | np.bool_):
        raise ValueError(f"`log_likelihood` is {log_likelihood!r}. Pass True or False.")
    if not several:  # Otherwise it is not yet known whether trajectories will run.
        start_compiling(by is not None, shows_progress(sampling))
    store, var_names = check_store(options.get("store")), sampling.get("var_names")
    # The curve is added afterwards, which is quicker than computing it draw by draw.
    options["store"] = var_names is not None and (NAME in var_names or NOISE in var_names)
    extras = {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
    given = x, y, constraint, data, family, by, pool, heteroscedastic, extras, options
    with _in_double_precision():
        with garbage_collection.paused():
            built = build(*given, as_shared)
        idata = sample(built, sampling, log_likelihood)
        if log_likelihood:
            add_log_likelihood(idata, built)
    if var_names is None and is_stored(store, built.seen.y.size):
        store_curves(idata, built)
    check_fit(idata, built)
    return idata


def build_model(
    x: Any,
    y: Any,
    constraint: str | tuple[str, str] | Mapping[Any, Any],
    *,
    data: Any = None,
    family: str = "normal",
    trials: Any = None,
    exposure: Any = None,
    by: Any = None,
    pool: bool = True,
    sigma: Any = None,
    weights: Any = None,
    heteroscedastic: bool | None = None,
    **kwargs: Any,
) -> Any:
    """The model that `fit` samples: to inspect, to check by predictive draws, or to extend.

    It takes the arguments of `fit`, and ignores those that only concern sampling.

    Returns
    -------
    Model
        With the curve "f", and the observations "y" along the dimension "row".

    Examples
    --------
    >>> model = ps.build_model("horsepower", "mpg", "decreasing", data=cars)
    >>> pm.sample_posterior_predictive(idata, model, extend_inferencedata=True)
    """
    kwargs.pop("log_likelihood", None)
    extras = {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
    options = _split_keywords(kwargs, has_several_terms(x, constraint, data) or by is not None)[0]
    given = x, y, constraint, data, family, by, pool, heteroscedastic, extras, options
    with _in_double_precision():
        return build(*given).model
