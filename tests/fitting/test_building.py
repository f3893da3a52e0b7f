"""The model that `fit` builds from awkward columns, and the arguments that it refuses."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from handmade import curve_of
from scipy import stats

import pymc_shape as ps
from pymc_shape.fitting import interface


class Built(Exception):
    """Carries the model out of `fit`, in place of sampling it."""


@pytest.fixture
def model_of(monkeypatch):
    def stop(built, *rest):
        raise Built(built.model)

    def build(*arguments, **keywords):
        with pytest.raises(Built) as caught:
            ps.fit(*arguments, **keywords)
        return caught.value.args[0]

    monkeypatch.setattr(interface, "sample", stop)
    return build


@pytest.mark.parametrize("pool", [True, False])
def test_groups_get_the_knots_and_the_learned_length_scale_of_a_lone_curve(pool, model_of):
    rows = np.arange(60)
    model = model_of(rows % 5, np.sqrt(rows), "increasing", by=rows // 15, pool=pool)
    assert model["f_shared_coef" if pool else "f_coef"].owner.op.shape.n_knots == 50
    assert model["ls"] in model.free_RVs


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("anchor", [None, 7])
def test_pooled_levels_have_their_stated_prior_however_they_are_sampled(anchor, model_of):
    group, x = np.divmod(np.arange(60), 15)
    options = {"anchor": anchor, "n_knots": 5, "group_amplitude": 1e-6}
    model = model_of(x, x * (1.0 + group), "increasing", by=group, **options)
    idata = pm.sample_prior_predictive(500, model, random_seed=0)
    drawn, where = idata["prior"], anchor or 0
    own = ps.predict(idata, "f", where, group="prior")
    shared = ps.predict(idata, "f", where, group="prior", shared=True)
    typical = drawn["level_mean"] + shared - drawn["level"].mean("f_group")
    standard = ((own - typical) / drawn["level_sd"]).values.ravel()
    assert stats.kstest(standard, "norm").pvalue > 0.001
    assert stats.kstest(1.3 * standard, "norm").pvalue < 0.001


def contents(model):
    """The curve's x, as the moments in its record, and the observed y."""
    record = model.coords["f_curve_json"][0]
    return record[record.index('"moments"') :], model.rvs_to_values[model["y"]].data.tolist()


X, Y = [3, 0, 8, 5, 5, 1], [1, 0, 1, 1, 0, 0]
TABLE = {"dose": X, "cured": Y}


@pytest.mark.parametrize(
    "given",
    [
        {"x": np.array(X, "float32"), "y": np.array(Y, bool)},
        {"x": np.array(X)[:, None], "y": np.array(Y, "uint8")[:, None]},
        {"x": pd.Series(X, [5, 3, 9, 9, 0, 1], "Int64"), "y": pd.array(Y, "boolean")},
        {"x": pl.Series(X), "y": xr.DataArray(Y)},
        {"x": "dose", "y": "cured", "data": TABLE},
        {"x": "dose", "y": "cured", "data": pd.DataFrame(TABLE, index=list("fedcba"))},
        {"x": "dose", "y": Y, "data": pl.DataFrame(TABLE)},
        {"x": "dose", "y": "cured", "data": pd.DataFrame(TABLE).set_index("dose").to_xarray()},
        {"x": np.datetime64("2020-01-01") + np.array(X), "y": Y},
        {"x": pd.Categorical.from_codes(X, list("ihgfedcba"), ordered=True), "y": Y},
    ],
)
def test_containers_give_the_same_model_and_are_not_modified(model_of, given):
    before = repr(copy.deepcopy(given))
    model = model_of(constraint="increasing", family=" Bernoulli ", **given)
    assert contents(model) == contents(model_of(X, Y, "increasing", family="bernoulli"))
    assert repr(given) == before


@pytest.mark.parametrize(
    "given",
    [
        {"x": [np.nan, *X, 2], "y": [0, *Y, None]},
        {"x": pd.array([pd.NA, *X, 2]), "y": pd.array([0, *Y, pd.NA], "boolean")},
        {"x": np.ma.array([4, *X, 2], mask=[1] + [0] * 7), "y": [0, *Y, np.ma.masked]},
        {"x": pl.Series([None, *X, None]), "y": [0, *Y, 1]},
        {"x": pd.to_datetime([None, *X, None], unit="D"), "y": [0, *Y, 1]},
        {"x": [4, *X, 2], "y": [0, *Y, 1], "exposure": [None, *[1] * 6, np.nan]},
    ],
)
def test_missing_values_are_dropped_and_counted(model_of, given):
    with pytest.warns(UserWarning, match="Dropped 2 of 8 rows") as caught:
        model = model_of(constraint="increasing", family="poisson", **given)
    assert [warning.filename for warning in caught if "Dropped" in str(warning)] == [__file__]
    complete = {"exposure": 1} if "exposure" in given else {}
    assert contents(model) == contents(model_of(X, Y, "increasing", family="poisson", **complete))
    assert model.coords["row"] == (1, 2, 3, 4, 5, 6)


def test_dates_as_text_keep_their_time_zone_when_the_first_rows_are_dropped(model_of):
    x = [f"2020-01-{day:02}T00:00+01:00" for day in range(1, 13)]
    with pytest.warns(UserWarning, match="Dropped 6 of 12 rows"):
        model = model_of(x, [None] * 6 + Y, "increasing")
    assert contents(model) == contents(model_of(x[6:], Y, "increasing"))


def test_knots_follow_x_unless_told_otherwise(model_of):
    x = 10.0 ** np.arange(6)
    assert curve_of(model_of(x, Y, "increasing")).uneven_knots
    assert curve_of(model_of(x, Y, "increasing", knots=x)).uneven_knots == tuple(x)
    with pytest.warns(UserWarning, match='knots="auto"') as caught:
        model_of(x, Y, "increasing", knots="even")
    assert __file__ in [warning.filename for warning in caught]


def test_curvature_gets_knots_and_an_amplitude_that_suit_the_data(model_of):
    def chosen(x, y, **keywords):
        model = model_of(x, y, "convex", **keywords)
        scale = model["amplitude"].owner.inputs[-1].eval()
        return model["f_coef"].owner.op.shape.n_knots, scale / np.std(y)

    x = np.linspace(-1, 1, 15)
    assert chosen(x, x**2) == pytest.approx((29, 80))
    assert chosen(x, x**2, plateaus=True) == chosen(x, x**2)
    assert chosen(1e9 * x, 5 - 1e-6 * x) == pytest.approx((29, 1))
    assert chosen(x[::7], x[::7] ** 2)[0] == 11 and chosen(x, x, n_knots=40)[0] == 40


def test_keywords_override_the_defaults(model_of):
    def variables(*arguments, **keywords):
        model = model_of(X, Y, *arguments, **keywords)
        return {v.name for v in model.free_RVs} - {"f_coef"}, model["f_coef"].owner.op.shape

    names, shape = variables("peak")
    assert names == {"amplitude", "ls", "level", "sigma", "f_turn"} and shape.plateaus
    names, shape = variables("peak", amplitude=2, ls=None, level=0, turn=4, n_knots=9, sharpness=50)
    assert names == {"sigma"} and shape.n_knots == 9 and not shape.plateaus
    prior = pm.Uniform.dist(0.5, 1)
    names, shape = variables("increasing", nu=prior, ls=prior, bounds=(0, 1), plateaus=False)
    assert names == {"amplitude", "nu", "ls", "sigma"} and not shape.plateaus
    assert prior.name is None


def test_fit_leaves_an_enclosing_model_alone(model_of):
    with pm.Model() as outer:
        model_of(X, Y, "increasing")
    assert not outer.named_vars


BAD_ARGUMENTS = [
    ({"y": Y[1:]}, "`x` has 6 rows, but `y` has 5"),
    ({"y": ["1", "0", "1,5", "1", "0", "0"]}, "`y` must be numeric.*'1,5' in row 2"),
    ({"x": ["3", "0,5", "8", "5", "5", "1"]}, "`x` must be numeric.*'0,5' in row 1"),
    ({"y": [1, 0, np.inf, 1, 0, 0]}, "`y` is infinite in row 2"),
    ({"y": [np.nan] * 6}, "Every row has a missing value in `y`"),
    ({"y": np.ones((6, 2))}, "one-dimensional"),
    ({"y": 1}, "`y` is 1. Pass a column"),
    ({"x": [], "y": []}, "`x` is empty"),
    ({"x": [2] * 6}, "`x` is constant"),
    ({"x": pd.Series(X).sort_values(), "y": pd.Series(Y)}, "same index in different orders"),
    ({"x": "dose"}, "`data` is missing"),
    ({"x": "dosis", "data": pl.DataFrame(TABLE)}, r"'dosis'.*\['dose', 'cured'\]"),
    ({"constraint": "up"}, "`constraint` is 'up'"),
    ({"family": "weibull"}, "`family` is 'weibull'.*'normal'.*'negative_binomial'"),
    ({"family": "bernoulli", "y": X}, r"`y` is 3 in row 0.*\(4 rows are wrong\).*0 and 1"),
    ({"family": "poisson", "y": [0, -1, 0, 0, 0, 0]}, "`y` is -1 in row 1"),
    ({"family": "negative_binomial", "y": [0, 0, 0.5, 0, 0, 0]}, "`y` is 0.5 in row 2"),
    ({"family": "binomial"}, "`trials` is missing"),
    ({"family": "binomial", "y": X, "trials": 5}, "`y` is 8 in row 2.*cannot exceed"),
    ({"family": "binomial", "trials": 2.5}, "`trials` is 2.5"),
    ({"family": "binomial", "trials": [3, 3]}, "`trials` has 2"),
    ({"family": "poisson", "exposure": X}, "`exposure` is 0 in row 1"),
    ({"trials": 3}, "`trials` is given"),
    ({"exposure": 3}, "`exposure` is given"),
    ({"bounds": (0, 1), "level": 0}, "sets its own level"),
    ({"store": "yes"}, "`store` is 'yes'"),
    ({"dims": "draw"}, "`dims` is 'draw'"),
    ({"var_names": ["sigma", "tau"]}, "`var_names` holds 'tau'.*'amplitude'"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD_ARGUMENTS, ids=[m for _, m in BAD_ARGUMENTS])
def test_bad_argument_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ps.fit(**{"x": X, "y": Y, "constraint": "increasing"} | arguments)


@pytest.mark.parametrize(
    ("keyword", "message"),
    [
        ("nknots", "Did you mean `n_knots`.*family.*amplitude.*random_seed"),
        ("target_accept", "NUTS"),
        ("model", "not a keyword of `fit`"),
    ],
)
def test_unknown_keyword_is_refused(keyword, message):
    with pytest.raises(TypeError, match=message):
        ps.fit(X, Y, "increasing", **{keyword: 1})
