"""The likelihoods that `fit` offers, and the scale of the data under each one's link."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval
from scipy.special import logit

from pymc_shape.arrays import Floats
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.priors import as_input

LINK_OF = {
    "normal": "identity",
    "student_t": "identity",
    "bernoulli": "logit",
    "binomial": "logit",
    "poisson": "log",
    "negative_binomial": "log",
}
NOISE_FLOOR = 1e-4  # In spreads. Without it, data that a curve fits exactly have no posterior.
_ROUNDING = 16 * np.finfo(np.float64).eps


def parse_family(family: Any, trials: Any, exposure: Any) -> str:
    name = family.strip().lower() if isinstance(family, str) else None
    if name not in LINK_OF:
        raise ValueError(f"`family` is {family!r}, which is unknown. Use one of {list(LINK_OF)}.")
    if name == "binomial" and trials is None:
        raise ValueError(
            "`trials` is missing, but the family is 'binomial'. Pass the number of trials in each "
            "row, or use family='bernoulli' for outcomes of 0 and 1."
        )
    if name != "binomial" and trials is not None:
        raise ValueError(
            f"`trials` is given, but the family is {name!r}. Drop it, or use family='binomial'."
        )
    if LINK_OF[name] != "log" and exposure is not None:
        raise ValueError(
            f"`exposure` is given, but the family is {name!r}. Drop it, or use family='poisson' "
            "or 'negative_binomial'."
        )
    return name


def check_support(family: str, seen: Observations) -> None:
    y, trials = seen.y, seen.trials
    if family == "bernoulli":
        fix = "The 'bernoulli' family takes 0 and 1. Recode it, or use 'binomial' with `trials`."
        seen.refuse("y", (y != 0) & (y != 1), fix)
    elif LINK_OF[family] != "identity":
        divisor = "trials" if family == "binomial" else "exposure"
        fix = f"The {family!r} family takes whole counts from 0. Pass a divisor as `{divisor}`."
        seen.refuse("y", (y < 0) | (y != np.round(y)) | (y > 2**53), fix)
    if family == "binomial":
        wrong = (trials < 0) | (trials != np.round(trials)) | (trials > 2**53)
        seen.refuse("trials", wrong, "Pass whole numbers from 0.")
        seen.refuse("y", y > trials, "Successes cannot exceed `trials`. Check both columns.")
    seen.refuse("exposure", seen.exposure <= 0, "Pass positive exposures, not their logarithms.")


def on_link_scale(family: str, seen: Observations) -> Floats:
    """Each row's own estimate of the curve."""
    if LINK_OF[family] == "logit":
        return logit((seen.y + 0.5) / (seen.trials + 1))
    return np.log((seen.y + 0.5) / seen.exposure) if LINK_OF[family] == "log" else seen.y


def centre_and_spread(family: str, seen: Observations) -> tuple[np.float64, np.float64]:
    """A typical value of the data on the scale of the curve, and how far they stray from it."""
    y, trials, exposure = seen.y, seen.trials, seen.exposure
    # The least spread under a link is about one row's noise, so that equal counts have one too.
    if LINK_OF[family] == "logit":
        spread = max(on_link_scale(family, seen).std(), 2 / np.sqrt(trials.mean() + 3))
        return logit((y.sum() + 0.5) / (trials.sum() + 1)), spread
    if LINK_OF[family] == "log":
        spread = max(on_link_scale(family, seen).std(), 1 / np.sqrt(y.mean() + 1))
        return np.log((y.sum() + 0.5) / exposure.sum()), spread
    centre = np.median(y) if family == "student_t" else y.mean()
    if np.ptp(y) <= _ROUNDING * abs(centre):
        return centre, abs(centre) or np.float64(1)
    return centre, y.std()


def has_extreme_counts(family: str, seen: Observations) -> bool:
    """Whether some rows fit ever better as the curve goes to an infinity."""
    if LINK_OF[family] == "identity":
        return False
    return bool(((seen.y == 0) | (LINK_OF[family] == "logit") & (seen.y == seen.trials)).any())


def _noise_scale(seen: Observations, spread: np.float64) -> Any:
    # One row far from the others, in x or in y, must not lift the floor above their noise.
    reference = min(spread, np.ptp(np.quantile(seen.y, [0.25, 0.75])) or spread)
    floor = max(NOISE_FLOOR * reference, min(_ROUNDING * abs(np.median(seen.y)), spread / 2))
    return pm.HalfNormal("sigma", as_input(spread), default_transform=Interval(floor, None))


def add_likelihood(family: str, f: Any, seen: Observations, spread: np.float64, dims: str) -> None:
    """Add the observed variable "y", and the family's own parameters, to the current model."""
    if family == "normal":
        pm.Normal("y", f, _noise_scale(seen, spread), observed=seen.y, dims=dims)
        return
    if family == "student_t":
        df, sigma = pm.Gamma("df", 2, 0.1), _noise_scale(seen, spread)
        pm.StudentT("y", nu=df, mu=f, sigma=sigma, observed=seen.y, dims=dims)
        return
    counts = {"observed": seen.y.astype(np.int64), "dims": dims}
    if family == "bernoulli":
        pm.Bernoulli("y", logit_p=f, **counts)
    elif family == "binomial":
        pm.Binomial("y", n=seen.trials.astype(np.int64), logit_p=f, **counts)
    elif family == "poisson":
        pm.Poisson("y", pm.math.exp(f + np.log(seen.exposure)), **counts)
    else:
        mean = pm.math.exp(f + np.log(seen.exposure))
        pm.NegativeBinomial("y", mu=mean, alpha=pm.LogNormal("alpha", 2, 2), **counts)
