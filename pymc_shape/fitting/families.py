"""The likelihoods that `fit` offers, and the scale of the data under each one's link."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval
from scipy.special import logit

from pymc_shape.arrays import Floats
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.priors import AsInput
from pymc_shape.model.families import FAMILIES

COUNTS = "bernoulli", "binomial", "poisson", "negative_binomial"
MOST_PRECISION = 1e9  # Of the gamma and beta families, for the same reason as this:
NOISE_FLOOR = 1e-4  # In spreads. Without it, data that a curve fits exactly have no posterior.
_ROUNDING = 16 * np.finfo(np.float64).eps


def parse_family(family: Any, extras: dict[str, Any]) -> str:
    """`extras` are the user's columns beside x and y, if any were given."""
    name = family.strip().lower() if isinstance(family, str) else None
    if name not in FAMILIES:
        raise ValueError(f"`family` is {family!r}, which is unknown. Use one of {list(FAMILIES)}.")
    if name == "binomial" and "trials" not in extras:
        raise ValueError(
            "`trials` is missing, but the family is 'binomial'. Pass the number of trials in each "
            "row, or use family='bernoulli' for outcomes of 0 and 1."
        )
    for key in (key for key in extras if key not in FAMILIES[name].columns):
        others = " or ".join(repr(other) for other, f in FAMILIES.items() if key in f.columns)
        raise ValueError(
            f"`{key}` is given, but the family is {name!r}. Drop it, or use family={others}."
        )
    if len(extras) > 1:
        raise ValueError(
            "`sigma` and `weights` are both given. Pass `sigma` if each row's error is known, or "
            "`weights` if only their ratios are."
        )
    return name


def check_support(seen: Observations) -> None:
    family, y, trials = seen.family, seen.y, seen.trials
    if family == "bernoulli":
        fix = "The 'bernoulli' family takes 0 and 1. Recode it, or use 'binomial' with `trials`."
        seen.refuse("y", (y != 0) & (y != 1), fix)
    elif family == "gamma":
        fix = "The 'gamma' family takes positive values. For counts, use 'negative_binomial'; for "
        seen.refuse(
            "y",
            y <= 0,
            fix + "values below a limit of detection, pm.Censored in a model of your own.",
        )
    elif family == "beta":
        fix = "The 'beta' family takes proportions strictly between 0 and 1. "
        seen.refuse("y", (y < 0) | (y > 1), fix + "Divide percentages by 100.")
        fix += (
            "If they come from counts, pass those with family='binomial' and `trials`. Otherwise "
            f"move them inside, as in (y * {y.size - 1} + 0.5) / {y.size}."
        )
        seen.refuse("y", (y == 0) | (y == 1), fix)
    elif family in COUNTS:
        divisor = "trials" if family == "binomial" else "exposure"
        fix = f"The {family!r} family takes whole counts from 0. Pass a divisor as `{divisor}`."
        seen.refuse("y", (y < 0) | (y != np.round(y)) | (y > 2**53), fix)
    if family == "binomial":
        wrong = (trials < 0) | (trials != np.round(trials)) | (trials > 2**53)
        seen.refuse("trials", wrong, "Pass whole numbers from 0.")
        seen.refuse("y", y > trials, "Successes cannot exceed `trials`. Check both columns.")
    seen.refuse("exposure", seen.exposure <= 0, "Pass positive exposures, not their logarithms.")
    seen.refuse("sigma", seen.sigma <= 0, "Pass positive standard errors.")
    seen.refuse("weights", seen.weights < 0, "Pass positive weights, or 0 to leave a row out.")


def on_link_scale(seen: Observations) -> Floats:
    """Each row's own estimate of the curve."""
    if (family := seen.family) in ("gamma", "beta"):
        return np.log(seen.y) if family == "gamma" else logit(seen.y)
    if FAMILIES[family].link == "logit":
        return logit((seen.y + 0.5) / (seen.trials + 1))
    return np.log((seen.y + 0.5) / seen.exposure) if FAMILIES[family].link == "log" else seen.y


def centre_and_spread(seen: Observations) -> tuple[np.float64, np.float64]:
    """A typical value of the data on the scale of the curve, and how far they stray from it."""
    family, y, trials, exposure = seen.family, seen.y, seen.trials, seen.exposure
    if family in ("gamma", "beta"):
        values = on_link_scale(seen)
        return values.mean(), values.std() if np.ptp(values) > 1e-12 else np.float64(1)
    # The least spread under a link is about one row's noise, so that equal counts have one too.
    if FAMILIES[family].link == "logit":
        spread = max(on_link_scale(seen).std(), 2 / np.sqrt(trials.mean() + 3))
        return logit((y.sum() + 0.5) / (trials.sum() + 1)), spread
    if FAMILIES[family].link == "log":
        spread = max(on_link_scale(seen).std(), 1 / np.sqrt(y.mean() + 1))
        return np.log((y.sum() + 0.5) / exposure.sum()), spread
    centre = np.median(y) if family == "student_t" else y.mean()
    if np.ptp(y) <= _ROUNDING * abs(centre):
        return centre, abs(centre) or np.float64(1)
    return centre, y.std()


def row_precision(seen: Observations, residuals: Floats, spread: np.float64) -> float:
    """Roughly how well one row fixes the mean on the link's scale. `residuals` are a pilot's."""
    precision, y = 1 / max(residuals.std(), NOISE_FLOOR * spread) ** 2, seen.y.mean()
    if seen.family not in COUNTS:
        return float(precision)
    misses = 1 - y / seen.trials.mean() if FAMILIES[seen.family].link == "logit" else 1.0
    return float(min(precision, y * misses))


def has_extreme_counts(seen: Observations) -> bool:
    """Whether some rows fit ever better as the curve goes to an infinity."""
    if (family := seen.family) not in COUNTS:
        return False
    return bool(
        ((seen.y == 0) | (FAMILIES[family].link == "logit") & (seen.y == seen.trials)).any()
    )


def noise_floor(seen: Observations, spread: np.float64) -> np.float64:
    """The least scale of a row of weight 1."""
    # One row far from the others, in x or in y, must not lift the floor above their noise.
    reference = min(spread, np.ptp(np.quantile(seen.y, [0.25, 0.75])) or spread)
    floor = max(NOISE_FLOOR * reference, min(_ROUNDING * abs(np.median(seen.y)), spread / 2))
    return np.sqrt(seen.weights.mean()) * floor


def _noise_scale(
    seen: Observations, spread: np.float64, log_factor: Any, grouped: bool, as_input: AsInput
) -> Any:
    """Each row's, or one for all."""
    if seen.column == "sigma":
        return seen.sigma if np.ptp(seen.sigma) else as_input(seen.sigma[0])
    unit = np.sqrt(seen.weights.mean())  # So that only the weights' ratios matter.
    floor = noise_floor(seen, spread)
    scale, above_floor = as_input(unit * spread), {"default_transform": Interval(floor, None)}
    if not grouped:
        sigma = pm.HalfNormal("sigma", scale, **above_floor)
    else:  # Groups of a few rows can each be met exactly, so the data cannot rule out σ = 0.
        sigma = pm.Gamma("sigma", 3, 4 / scale, **above_floor)
    if log_factor is not None:
        log_sigma = pm.math.log(sigma) + log_factor
        sigma = pm.math.exp(pm.math.maximum(log_sigma, as_input(np.log(floor))))
    return sigma * (1 / np.sqrt(seen.weights)) if seen.column else sigma


def _precision(name: str, variance: np.float64, as_input: AsInput) -> Any:
    """For noise whose variance on the scale of the link is likely to be a part of this."""
    centre = as_input(min(1.5 - np.log(variance), np.log(MOST_PRECISION) - 4))
    return pm.LogNormal(name, centre, 2, default_transform=Interval(0, MOST_PRECISION))


def add_likelihood(
    f: Any,
    noise: Any,
    seen: Observations,
    grouped: bool,
    dims: str,
    as_input: AsInput,
) -> None:
    """Add the observed variable "y", and the family's own parameters, to the current model.

    `noise` is the curve that log σ follows, or None.
    """
    family, spread = seen.family, centre_and_spread(seen)[1]
    noise_scale = partial(_noise_scale, seen, spread, noise, grouped, as_input)
    if family == "normal":
        pm.Normal("y", f, noise_scale(), observed=seen.y, dims=dims)
        return
    if family == "student_t":
        df, sigma = pm.Gamma("df", 2, 0.1), noise_scale()
        pm.StudentT("y", nu=df, mu=f, sigma=sigma, observed=seen.y, dims=dims)
        return
    if family == "gamma":
        alpha = _precision("alpha", spread**2, as_input)
        pm.Gamma("y", alpha=alpha, beta=alpha * pm.math.exp(-f), observed=seen.y, dims=dims)
        return
    if family == "beta":
        kappa = _precision("kappa", spread**2 * np.mean(seen.y * (1 - seen.y)), as_input)
        shares = kappa * pm.math.sigmoid(f), kappa * pm.math.sigmoid(-f)
        pm.Beta("y", *shares, observed=seen.y, dims=dims)
        return
    counts = {"observed": seen.y.astype(np.int64), "dims": dims}
    if family == "bernoulli":
        pm.Bernoulli("y", logit_p=f, **counts)
        if seen.column:  # Each row has counted once so far.
            logp = -pm.math.log1pexp((1 - 2 * seen.y) * f)
            pm.Potential("y_weights", (seen.weights - 1) * logp)
    elif family == "binomial":
        pm.Binomial("y", n=seen.trials.astype(np.int64), logit_p=f, **counts)
    elif family == "poisson":
        pm.Poisson("y", pm.math.exp(f + np.log(seen.exposure)), **counts)
    else:
        mean = pm.math.exp(f + np.log(seen.exposure))
        pm.NegativeBinomial("y", mu=mean, alpha=pm.LogNormal("alpha", 2, 2), **counts)
