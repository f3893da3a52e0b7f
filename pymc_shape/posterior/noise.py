"""New observations around a curve from `fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.checks import require_flag
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.columns import is_scalar, read_column
from pymc_shape.model.inputs.dates import DAY
from pymc_shape.model.record import Response
from pymc_shape.posterior.traces import Sample
from pymc_shape.posterior.values import values_at

BAND_DRAWS = 8000


def simulate(
    family: str, mean: Floats, given: Mapping[str, Any], rng: np.random.Generator
) -> Floats:
    """`mean` is for one trial or unit of exposure. `given` has parameters and columns by name."""
    mean = mean * given.get("exposure", 1.0)
    if family in ("normal", "student_t"):
        normal = family == "normal"
        errors = (
            rng.standard_normal(mean.shape) if normal else rng.standard_t(given["df"], mean.shape)
        )
        return mean + errors * given["sigma"] / np.sqrt(given.get("weights", 1.0))
    if family in ("bernoulli", "binomial"):
        return rng.binomial(np.int64(given.get("trials", 1)), mean).astype(np.float64)
    if family == "beta":
        return rng.beta(*(np.maximum(p * given["kappa"], 1e-300) for p in (mean, 1 - mean)))
    if family != "poisson":
        mean = mean * rng.gamma(given["alpha"], 1 / given["alpha"], mean.shape)
    if family == "gamma":
        return mean
    # Far outside the domain a rate can exceed what NumPy draws from, and then hides its noise.
    return np.where(mean < 1e18, rng.poisson(np.fmin(mean, 1e18)), mean)


def _read_sizes(value: Any, argument: str, size: int | None) -> Floats:
    values = read_column(value, argument).finite_numbers
    if not is_scalar(value) and values.size != size:
        fix = "" if size is None else f", or one for each of the {size:,} values of x"
        raise ValueError(f"`{argument}` has {values.size:,} values. Pass one number{fix}.")
    counts = argument == "trials"
    wrong = (
        (values < 0) | (values != np.round(values)) | (values > 2**53) if counts else values <= 0
    )
    if wrong.any():
        wanted = "whole numbers from 0" if counts else "positive numbers"
        raise ValueError(f"`{argument}` holds {values[wrong][0]:g}. Pass {wanted}.")
    return values


def _response_of(draws: Sample, derivative: int) -> Response:
    response = draws.response
    if response is None or response.quantity:
        raise ValueError(
            f"`noise` is True, but the curve {draws.name!r} did not come from `fit`, so its "
            "likelihood is unknown. Use pm.sample_posterior_predictive, or Bambi's `predict`."
        )
    if response.family is None:
        raise ValueError(
            "`noise` is True, but the trace is from a version of `fit` that did not record its "
            "family. Fit it again, or use pm.sample_posterior_predictive with `build_model`."
        )
    if response.whole:
        raise ValueError(
            f"`noise` is True, but {draws.name!r} is one term, and new observations depend on all. "
            f"Name {response.whole!r}, and pass a frame of rows."
        )
    if derivative:
        raise ValueError(f"`derivative` is {derivative}, but observations have none. Drop one.")
    return response


class Noise:
    """`columns` are the user's keywords, for `size` points; or None, if each must be a number."""

    def __init__(
        self, draws: Sample, derivative: int, columns: dict[str, Any], size: int | None
    ) -> None:
        response = _response_of(draws, derivative)
        self.family, self.link = str(response.family), response.link
        offered = [response.column] if response.column else FAMILIES[self.family].columns[:1]
        offered = () if self.family == "bernoulli" else offered  # Its weights change no outcome.
        given = {key: value for key, value in columns.items() if value is not None}
        for key in set(given).difference(offered):
            fix = f", or pass `{offered[0]}`" if offered else ""
            raise ValueError(
                f"`{key}` is given, but this {self.family!r} fit has none. Drop it{fix}."
            )
        if response.column in offered and not given:
            raise ValueError(
                f"`{response.column}` is missing, but `fit` was given it, and new observations "
                f"depend on it. Pass theirs, as in {response.column}=1."
            )
        self.columns = {key: _read_sizes(value, key, size) for key, value in given.items()}
        self._names = [key for key in FAMILIES[self.family].parameters if key not in given]
        for name in self._names:
            draws.variable(name)
        self._curve = draws.find_curve(response.noise) if response.noise else None

    @property
    def size(self) -> Any:
        """What the mean of one trial, or one unit of exposure, is multiplied by."""
        return self.columns.get("trials", 1.0) * self.columns.get("exposure", 1.0)

    def given(
        self, draws: Sample, positions: Floats, rows: slice = slice(None)
    ) -> dict[str, Floats]:
        """For `simulate`, where `mean` has a row for each draw and a column for each of `rows`."""
        given = {
            k: values[rows] if values.size > 1 else values for k, values in self.columns.items()
        }
        given |= {name: draws.variable(name)[:, None] for name in self._names}
        if self._curve is not None:
            # Dates count from the start of each curve's own domain.
            shift = (draws.origin - self._curve.origin) / DAY
            factors = np.exp(values_at(self._curve, positions[rows] + shift))
            given["sigma"] = given["sigma"] * factors.repeat(draws.count // len(factors), axis=0)
        return given

    def band(
        self,
        draws: Sample,
        positions: Floats,
        means: Floats,
        tails: list[float],
        rng: np.random.Generator,
    ) -> Floats:
        """Two quantiles at each point. All points share their random numbers, for smooth edges."""
        rows, seed = np.arange(max(draws.count, BAND_DRAWS)) % draws.count, rng.integers(2**62)
        given = {
            k: np.broadcast_to(v, means.shape) for k, v in self.given(draws, positions).items()
        }

        def ends(point: int) -> Floats:
            own = {key: values[rows, point] for key, values in given.items()}
            new = simulate(self.family, means[rows, point], own, np.random.default_rng(seed))
            return np.quantile(new, tails, method="inverted_cdf")

        return np.transpose([ends(point) for point in range(positions.size)])


def read_noise(
    noise: Any, draws: Sample, derivative: int, columns: dict[str, Any], size: int | None
) -> Noise | None:
    require_flag(noise, "noise")
    if noise:
        return Noise(draws, derivative, columns, size)
    for key in (key for key, value in columns.items() if value is not None):
        raise ValueError(f"`{key}` describes new observations. Pass noise=True too, or drop it.")
    return None


def read_seed(random_seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"`random_seed` is {random_seed!r}. Pass a whole number from 0, a Generator or None."
        ) from None
