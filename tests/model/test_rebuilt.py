"""A trace given to a model that was built again: the same curve, or a refusal."""

from pathlib import Path

import arviz as az
import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from data.write_trace import DATES
from handmade import DRAWS, from_the_prior
from problems import simulate

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X, Y = simulate(lambda x: 2 * x, rows=100, noise=0.2)
NEW = np.array([0.6, 0.7, 0.8, 0.9])


def line(x=X, y=Y, **options):
    with pm.Model() as model:
        defaults = {
            "amplitude": 3,
            "n_knots": 10,
            "store": False,
            "level": pm.Normal("level", 0, 5),
        }
        pm.Normal(
            "y", ps.ConstrainedGP("f", x, "increasing", **defaults | options), 0.2, observed=y
        )
    return model


def predicted(idata, model):
    found = pm.sample_posterior_predictive(idata, model, progressbar=False, random_seed=0)
    return found["posterior_predictive"]["y"].values


def assert_predicts(idata, model, x):
    noise = predicted(idata, model) - ps.predict(idata, "f", x).values
    assert abs(noise.mean(axis=(0, 1))).max() < dense.LIMIT * 0.2 / np.sqrt(DRAWS)


@pytest.mark.parametrize("store", [False, True])
@pytest.mark.parametrize(
    ("options", "fault"), [({"domain": (0, 1)}, "level"), ({"anchor": 0.5}, "other knots")]
)
def test_a_model_rebuilt_on_new_x_is_refused(options, fault, store):
    options = options | {"knots": "even"}
    idata = from_the_prior(line(store=store, **options))
    rebuilt = line(NEW, 0 * NEW, store=store, **options)
    for use in (pm.sample_posterior_predictive, pm.compute_log_likelihood):
        with pytest.raises(ValueError, match=f"curve 'f'.*{fault}.*pm.set_data"):
            use(idata, model=rebuilt, progressbar=False)


@pytest.mark.parametrize(("x", "options"), [(X[::-1], {}), (NEW, {"domain": (0, 1), "anchor": 0})])
def test_a_rebuilt_model_with_the_same_curve_predicts(x, options):
    options = options | {"knots": "even"}
    assert_predicts(from_the_prior(line(**options)), line(x, 0 * x, **options), x)


@pytest.mark.parametrize("kind", ["category", "group"])
def test_a_model_rebuilt_with_its_labels_in_another_order_is_refused(kind):
    def model(order):
        labels = pd.Categorical(np.resize(list("abc"), X.size), list(order), ordered=True)
        return line(labels, anchor=order[0]) if kind == "category" else line(by=labels)

    idata = from_the_prior(model("abc"))
    pm.sample_posterior_predictive(idata, model("abc"), progressbar=False)
    with pytest.raises(ValueError, match=f"curve 'f' has the {kind} 'c' in place 1.*place 2"):
        pm.sample_posterior_predictive(idata, model("acb"), progressbar=False)


@pytest.mark.parametrize("x", [X[::-1], X**2, NEW], ids=["reordered", "moved", "fewer"])
def test_a_curve_stored_at_other_rows_is_refused(x):
    options = {"domain": (0, 1), "anchor": 0, "knots": "even", "store": True}
    idata, rebuilt = from_the_prior(line(**options)), line(x, 0 * x, **options)
    assert_predicts(idata, line(**options), X)
    with pytest.raises(ValueError, match=r"stores 'f' at other rows.*pm.set_data"):
        predicted(idata, rebuilt)
    del idata["posterior"]["f"]
    assert_predicts(idata, rebuilt, x)


def test_the_model_of_a_fit_on_sorted_rows_is_refused():
    def model(order):
        return ps.build_model(X[order], Y[order], "increasing", n_knots=4)

    with pytest.raises(ValueError, match="stores 'f' at other rows"):
        predicted(from_the_prior(model(slice(None))), model(Y.argsort()))


def test_new_groups_do_not_get_the_curves_of_old_ones():
    old, new = (line(by=np.resize(list(labels), X.size)) for labels in ("ab", "yz"))
    with pytest.raises(ValueError, match=r"group 'y' in place 0.*no such group"):
        predicted(from_the_prior(old), new)


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
def test_a_released_trace_is_refused_with_the_keyword_that_it_needs(writer):
    def model(**options):
        with pm.Model() as built:
            options |= {"amplitude": 1, "n_knots": 5, "level": pm.Normal("level")}
            pm.Normal(
                "y",
                ps.ConstrainedGP("growth", DATES, "increasing", **options),
                1e-9,
                observed=np.ones(6),
            )
        return built

    idata = az.from_netcdf(Path(__file__).parents[1] / "data" / f"version1_{writer}.nc")
    with pytest.raises(ValueError, match="made with plateaus=False: pass that too"):
        predicted(idata, model())
    found = predicted(idata, model(plateaus=False))
    np.testing.assert_allclose(found, idata["posterior"]["growth"], atol=1e-7)
