"""The estimators, in scikit-learn's own tools and checks."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numba.core import event
from processes import run_python
from scipy.special import expit
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymc_shape.sklearn import ShapeClassifier, ShapeRegressor

SHORT = {"draws": 100, "tune": 100, "chains": 1, "random_state": 0}
RNG = np.random.default_rng(0)
X = pd.DataFrame({"dose": RNG.random(150), "arm": RNG.choice(["a", "b"], 150)})
TRUTH = 3 * np.sqrt(X.dose) + (X.arm == "b")
Y = TRUTH + RNG.normal(0, 0.3, 150)
PLAIN = {"options": {"heteroscedastic": False}, **SHORT}


@pytest.mark.integration
def test_importing_the_package_leaves_scikit_learn_alone():
    run_python(
        "import sys, pymc_shape as ps; ps.fit, ps.summarize; assert 'sklearn' not in sys.modules"
    )


@pytest.mark.slow
def test_a_regressor_predicts_from_a_pickle_and_from_either_frame():
    fitted = ShapeRegressor({"dose": "increasing"}, **PLAIN).fit(X, Y)
    mean, sd = pickle.loads(pickle.dumps(fitted)).predict(X, return_std=True)
    assert np.sqrt(np.mean((mean - TRUTH) ** 2)) < 0.12 and abs(sd.mean() - 0.3) < 0.06
    frame = pl.DataFrame(X.to_dict("list"))
    other = ShapeRegressor({0: "increasing"}, **PLAIN).fit(frame, Y.to_numpy())
    np.testing.assert_array_equal(other.predict(frame), mean)


@pytest.mark.slow
def test_a_search_finds_the_shape_and_further_folds_compile_nothing():
    shapes = {"constraints": [{"dose": "decreasing"}, {"dose": "increasing"}]}
    with pytest.warns(UserWarning, match="contradict"):
        search = GridSearchCV(ShapeRegressor(**PLAIN), shapes, cv=2).fit(X, Y)
    assert search.best_params_["constraints"] == {"dose": "increasing"}
    with event.install_recorder("numba:compiler_lock") as recorder:
        assert cross_val_score(search.best_estimator_, X, Y, cv=3).min() > 0.75
    assert not recorder.buffer


@pytest.mark.slow
def test_a_classifier_calibrates_scores_in_a_pipeline():
    z = np.random.default_rng(1).normal(size=(2000, 1))
    labels = np.where(np.random.default_rng(2).random(2000) < expit(2 * z[:, 0]), "yes", "no")
    model = make_pipeline(StandardScaler(), ShapeClassifier("increasing", **SHORT))
    chances = model.fit(z**3, labels).predict_proba(z**3)
    assert abs(chances[:, 1] - expit(2 * z[:, 0])).mean() < 0.025
    assert (model.predict(z**3) == np.where(chances[:, 1] > 0.5, "yes", "no")).all()


@pytest.mark.parametrize(
    ("model", "x", "y", "message"),
    [
        (ShapeRegressor({5: "increasing"}), X, Y, "position 5.*n_features = 2"),
        (ShapeRegressor({"age": "increasing"}), X, Y, "'age', which is not a column"),
        (ShapeRegressor(), X.assign(dose=X.dose.where(X.index != 4)), Y, "'dose'.*row 4.*imputer"),
        (ShapeRegressor({"dose": "increasing"}), X[["dose"]].to_numpy(), Y, "no column names"),
        (ShapeRegressor({(0, -2): "increasing"}), X, Y, r"key \('dose', 'dose'\)"),
        (ShapeClassifier(), X, np.arange(150) % 3, "Only binary"),
        (ShapeClassifier(), X, np.ones(150), "only one class"),
    ],
)
def test_bad_input_is_refused(model, x, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(x, y)


def expected_failures(estimator):
    random = "The fit is by MCMC, so weights and repeated rows agree only within Monte Carlo error."
    return {"check_sample_weight_equivalence_on_dense_data": random}


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        kind({0: "smooth"}, **SHORT | {"options": {"n_knots": 5, "heteroscedastic": False}})
        for kind in (ShapeRegressor, ShapeClassifier)
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)
