"""scikit-learn estimators over `fit`. Importing this needs scikit-learn."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import _safe_indexing, check_array, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from pymc_shape.arrays import Floats
from pymc_shape.fitting import fit
from pymc_shape.model.inputs.columns import Column, list_rows, read_column
from pymc_shape.posterior.prediction import Prediction
from pymc_shape.posterior.traces import thinned_trace

KEPT_DRAWS = 2000  # In all chains, so that a pickle stays small.
AVERAGED_DRAWS = 500  # For a mean, whose Monte Carlo error is then a twentieth of its sd.


class _ShapeEstimator(BaseEstimator):
    def __init__(
        self,
        constraints: Any = "smooth",
        *,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        cores: int | None = None,
        options: dict[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        self.constraints, self.options, self.random_state = constraints, options, random_state
        self.draws, self.tune, self.chains, self.cores = draws, tune, chains, cores

    def _read_table(self, X: Any, reset: bool) -> dict[str, Column]:
        """A frame keeps its columns' types. Those of an array are named x0, x1 and so on."""
        if hasattr(X, "columns"):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, ensure_min_samples=1 + reset)
        unnamed = [f"x{place}" for place in range(self.n_features_in_)]
        table = {}
        for place, name in enumerate(getattr(self, "feature_names_in_", unnamed)):
            table[name] = column = read_column(_safe_indexing(X, place, axis=1), f"X[{name!r}]")
            if column.missing.any():
                raise ValueError(
                    f"`{column.argument}` is missing (NaN) in {list_rows(column.missing)}, "
                    "counting from 0. Drop those rows, or put an imputer first in a Pipeline."
                )
        return table

    def _by_name(self, names: list[str]) -> Any:
        def named(key: Any) -> Any:
            if isinstance(key, tuple):
                return tuple(map(named, key))
            if isinstance(key, Integral) and not -len(names) <= int(key) < len(names):
                raise ValueError(
                    f"`constraints` has the position {key}, but X has n_features = {len(names)}. "
                    "Count its columns from 0."
                )
            if isinstance(key, str) and key not in names and not hasattr(self, "feature_names_in_"):
                raise ValueError(
                    f"`constraints` names {key!r}, but X has no column names. Go by position, or "
                    "keep a Pipeline's names with set_output(transform='pandas')."
                )
            return names[int(key)] if isinstance(key, Integral) else key

        if not isinstance(self.constraints, Mapping):
            return self.constraints
        return {named(key): value for key, value in self.constraints.items()}

    def _sample(self, table: dict[str, Column], y: Any, label: Any, **keywords: Any) -> Self:
        self.seed_ = int(check_random_state(self.random_state).randint(2**31 - 1))
        keywords |= {"tune": self.tune, "chains": self.chains, "cores": self.cores}
        keywords |= {"random_seed": self.seed_, "store": False, "progressbar": False}
        keywords |= {} if self.draws is None else {"draws": self.draws}
        constraints, response = self._by_name(list(table)), read_column(y, "y")
        if not isinstance(constraints, Mapping) and len(table) == 1:
            constraints = dict.fromkeys(table, constraints)
        response.series.name = label
        idata = fit(table, response, constraints, **keywords | (self.options or {}))
        self.idata_ = thinned_trace(idata, KEPT_DRAWS)
        return self

    def _blocks(self, X: Any, draws: int, **keywords: Any) -> Iterator[Floats]:
        """Draws of the response, for a few rows at a time."""
        check_is_fitted(self)
        table, idata = self._read_table(X, False), thinned_trace(self.idata_, draws)
        asked = Prediction(idata, "f", table, response=True, random_seed=self.seed_, **keywords)
        return map(asked.values, asked.blocks())

    def _mean(self, X: Any) -> Floats:
        return np.concatenate([values.mean(axis=0) for values in self._blocks(X, AVERAGED_DRAWS)])


def _read_targets(table: dict[str, Column], y: Any, sample_weight: Any) -> tuple[Any, Any]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
    if sample_weight is not None:
        given = np.full(len(y), sample_weight) if np.isscalar(sample_weight) else sample_weight
        sample_weight = column_or_1d(
            check_array(given, ensure_2d=False, input_name="sample_weight")
        )
        if not sample_weight.any():
            raise ValueError("`sample_weight` is zero in every row. Give some a positive weight.")
    check_consistent_length(next(iter(table.values())).series, y, sample_weight)
    return y, sample_weight


class ShapeRegressor(RegressorMixin, _ShapeEstimator):
    """An additive regression whose curves have given shapes.

    Parameters
    ----------
    constraints : dict, str or pair of str, default "smooth"
        As `fit`'s `constraint`, by each column's name or position. One constraint serves for all
        the columns that are not factors. A key of two columns makes a surface.
    family : str, default "normal"
        One of `fit`'s that needs no other column, such as "student_t", "poisson" or "gamma".
    draws : int, optional
        For each chain. By default the chains go on until they agree.
    tune, chains, cores : int, optional
        As for `fit`.
    options : dict, optional
        Any other keywords of `fit`, such as ``{"n_knots": 20}``.
    random_state : int or RandomState, optional

    Attributes
    ----------
    idata_ : InferenceData or DataTree
        The trace, thinned to 2,000 draws, for `plot_terms`, `summarize` and the rest.

    Examples
    --------
    >>> model = ShapeRegressor({"horsepower": "decreasing"}).fit(cars[["horsepower", "year"]], mpg)
    >>> mean, sd = model.predict(new_cars, return_std=True)
    """

    def __init__(
        self,
        constraints: Any = "smooth",
        *,
        family: str = "normal",
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        cores: int | None = None,
        options: dict[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        sampling: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
        super().__init__(constraints, **sampling, options=options, random_state=random_state)
        self.family = family

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """`sample_weight` holds the rows' relative precisions."""
        table, label = self._read_table(X, True), getattr(y, "name", None)
        y, weights = _read_targets(table, y, sample_weight)
        self.is_weighted_ = weights is not None
        weights = weights / weights[weights != 0].mean() if self.is_weighted_ else None
        return self._sample(table, y, label, family=self.family, weights=weights)

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The posterior mean; and on request the sd of a new observation, of the mean weight."""
        mean = self._mean(X)
        if not return_std:
            return mean
        new = self._blocks(X, KEPT_DRAWS, noise=True, weights=1 if self.is_weighted_ else None)
        return mean, np.concatenate([values.std(axis=0) for values in new])


class ShapeClassifier(ClassifierMixin, _ShapeEstimator):
    """A binary logistic regression whose curves have given shapes.

    A direction is that of the probability of ``classes_[1]``. The parameters and `idata_` are those
    of `ShapeRegressor`, without `family`.

    Examples
    --------
    >>> calibrator = ShapeClassifier("increasing").fit(scores[:, None], labels)
    >>> calibrator.predict_proba(new_scores[:, None])[:, 1]
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A row counts `sample_weight` times."""
        table, label = self._read_table(X, True), getattr(y, "name", None)
        y, weights = _read_targets(table, y, sample_weight)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise ValueError(
                f"Only binary classification is supported. The type of the target is {kind}. Wrap "
                "this in OneVsRestClassifier."
            )
        self.classes_, outcomes = np.unique(y, return_inverse=True)
        if self.classes_.size < 2:
            raise ValueError(f"`y` has only one class, {y[0]!r}. Pass rows of both.")
        return self._sample(table, outcomes, label, family="bernoulli", weights=weights)

    def predict_proba(self, X: Any) -> Floats:
        """The posterior mean of each class's probability."""
        chance = self._mean(X)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> np.ndarray:
        chosen = self.predict_proba(X).argmax(axis=1)
        return self.classes_[chosen]
