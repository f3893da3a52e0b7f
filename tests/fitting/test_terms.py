"""`fit` with several columns: the terms that it builds, and what their trace gives."""

import arviz as az
import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
from fitted import BRIEF, MOST_SWEEPS, TINY, fit, gap_in_sd
from handmade import from_the_prior
from scipy import stats

import pymc_shape as ps
from pymc_shape.model.record import record_of

pytestmark = pytest.mark.usefixtures("uncompiled")
DRAWN = "chain", "draw"


def simulate(rows=120):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "dose": rng.random(rows),
            "age": rng.uniform(20, 70, rows),
            "weight": rng.normal(70, 10, rows),
            "arm": rng.choice(["a", "b", "c"], rows),
            "smokes": rng.random(rows) < 0.3,
            "site": rng.choice(list("pqrstuvw"), rows),
        }
    )
    table["mean"] = 3 * np.sqrt(table.dose) + ((table.age - 40) / 20) ** 2 + table.weight / 20
    table["mean"] += table.arm == "b"
    return table.assign(y=table["mean"] + rng.normal(0, 0.3, rows))


TABLE = simulate()
COLUMNS = ["dose", "age", "weight", "arm", "smokes", "site"]
SHAPES = {"dose": "increasing", "age": "convex"}


def model_of(columns=COLUMNS, shapes=SHAPES, table=TABLE, **options):
    return ps.build_model(columns, "y", shapes, data=table, **{"n_knots": 6} | options)


def variables(*arguments, **options):
    return {rv.name for rv in model_of(*arguments, **options).free_RVs}


@pytest.fixture(scope="module")
def prior():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return from_the_prior(model_of())


def test_a_column_decides_its_term_unless_it_is_named():
    curve = {"level", "sigma", "dose_coef", "dose_amplitude", "dose_ls"}
    plain = {"age_slope", "weight_slope", "arm[b]", "arm[c]", "smokes[True]", "site_sd", "site_z"}
    assert variables(shapes={"dose": "increasing"}) == curve | plain
    told = {"dose": "increasing", "arm": "pooled", "smokes": "linear", "SITE ": " Factor"}
    found = variables(["dose", "arm", "smokes", "site"], told) - curve
    assert found == {"arm_sd", "arm_z", "smokes_slope", *(f"site[{k}]" for k in "qrstuvw")}
    assert {"dose_coef", "age_coef", "arm[b]"} < variables(["dose", "age", "arm"], "smooth")
    assert "age_slope" in variables(["dose", "age"], "smooth", TABLE.assign(age=40))


def test_frames_and_names_give_the_same_model():
    def records(model):
        return [model.coords[key] for key in model.coords if key.endswith("_json")]

    expected, polars = records(model_of()), pl.DataFrame(TABLE.to_dict("list"))
    for x, y in ((TABLE[COLUMNS], TABLE.y), (polars.select(COLUMNS), polars["y"])):
        assert records(ps.build_model(x, y, SHAPES, n_knots=6)) == expected


def test_a_terms_keywords_override_those_for_all():
    own = {"constraint": "convex", "n_knots": 9, "ls": 0.3, "amplitude": pm.HalfNormal.dist(2)}
    model = model_of(["dose", "age"], SHAPES | {"age": own})
    assert [record_of(model, name).curve.shape.n_knots for name in SHAPES] == [6, 9]
    assert "age_ls" not in model.named_vars and "age_amplitude" in model.named_vars


def test_the_sum_is_predicted_from_a_saved_trace_whatever_the_order_of_columns(prior, tmp_path):
    prior.to_netcdf(tmp_path / "trace.nc")
    saved, stored = az.from_netcdf(tmp_path / "trace.nc"), prior["posterior"]["f"]
    for rows in (TABLE, TABLE[TABLE.columns[::-1]], pl.DataFrame(TABLE.to_dict("list"))):
        found = ps.predict(saved, "f", rows)
        assert found.dims == (*DRAWN, "row")
        np.testing.assert_allclose(found, stored, atol=1e-8)
    assert ps.summarize(saved, "f", TABLE[7:3:-1]).to_dataframe().index.tolist() == [7, 6, 5, 4]
    one = TABLE.iloc[0].to_dict() | {"dose": [TABLE.dose[0]] * 2}  # Scalars serve for all rows.
    np.testing.assert_allclose(ps.predict(saved, "f", one), stored[..., [0, 0]], atol=1e-8)


def test_a_term_comes_with_the_others_at_their_means(prior):
    level, stored = prior["posterior"]["level"], prior["posterior"]["f"]
    alone = [ps.predict(prior, name, TABLE).values - level.values[..., None] for name in COLUMNS]
    np.testing.assert_allclose(np.mean(alone, axis=-1), 0, atol=1e-8)
    np.testing.assert_allclose(level.values[..., None] + sum(alone), stored, atol=1e-8)
    slope = ps.predict(prior, "weight", 500, derivative=1)
    np.testing.assert_allclose(slope, prior["posterior"]["weight_slope"])
    halfway = ps.predict(prior, "dose", 0.5).isel(draw=0).item()
    found = ps.invert(prior.isel(draw=[0]), "dose", halfway).item()
    assert ps.predict(prior, "dose", found).isel(draw=0).item() == pytest.approx(halfway)


def test_a_curve_with_groups_has_their_levels():
    model = model_of(["dose", "weight"], {"dose": {"constraint": "increasing", "by": "arm"}})
    idata = from_the_prior(model)
    np.testing.assert_allclose(ps.predict(idata, "f", TABLE), idata["posterior"]["f"], atol=1e-8)
    rows = TABLE.assign(arm="b", weight=TABLE.weight.mean())
    own = ps.predict(idata, "dose", TABLE.dose, by="b")
    np.testing.assert_allclose(own, ps.predict(idata, "f", rows), atol=1e-8)


def test_a_new_level_of_a_pooled_factor_is_a_new_draw(prior):
    labels, drawn = [f"new {k}" for k in range(100)], prior["posterior"]
    new = ps.predict(prior, "site", [*labels, "new 3", "p"], random_seed=0).values
    np.testing.assert_array_equal(new[..., 3], new[..., -2])
    np.testing.assert_allclose(new[..., -1], drawn["level"] + drawn["site_effect"].sel(site="p"))
    centre, sd = (
        v.values[..., None] for v in (drawn["level"] + drawn["site_mean"], drawn["site_sd"])
    )
    standard = ((new[..., :100] - centre) / sd).ravel()
    assert stats.kstest(standard, "norm").pvalue > 0.001
    assert stats.kstest(1.3 * standard, "norm").pvalue < 0.001


def test_units_do_not_matter(prior):
    table = TABLE.assign(age=1e6 * TABLE.age - 5, weight=1e-7 * TABLE.weight, y=1e3 * TABLE.y + 9)
    other = from_the_prior(model_of(table=table))["posterior"]["f"]
    np.testing.assert_allclose((other - 9) / 1e3, prior["posterior"]["f"], rtol=1e-5, atol=1e-5)


def test_columns_keep_their_names_where_a_variable_could_not(tmp_path):
    names = {"dose": "mg/kg", "age": "level", "weight": "f", "arm": "x", "site": "$_site$"}
    table = TABLE.rename(columns=names).assign(same=1.0, one="k")
    shapes = {"mg/kg": "increasing", "level": "convex"}
    idata = from_the_prior(model_of([*names.values(), "same", "one"], shapes, table))
    idata.to_netcdf(tmp_path / "trace.nc")
    np.testing.assert_allclose(ps.predict(idata, "f", table), idata["posterior"]["f"], atol=1e-8)
    assert ps.predict(idata, "mg/kg").diff("x").min() > -1e-9
    labels = [ax.get_xlabel() for ax in ps.plot_terms(idata)]
    plt.close()
    assert labels == ["mg/kg", "level", "f", "x", r"\$_site\$", "same", "one"]


def test_rows_with_a_missing_value_are_dropped():
    table = TABLE.assign(
        arm=TABLE.arm.where(TABLE.index != 3), age=TABLE.age.where(TABLE.index > 0)
    )
    with pytest.warns(UserWarning, match=r"Dropped 2 of 120 rows.*`x\['age'\]` or `x\['arm'\]`"):
        assert len(model_of(table=table).coords["row"]) == 118


def test_noise_changes_along_the_rough_mean():
    table = TABLE.assign(y=TABLE["mean"] + (TABLE.y - TABLE["mean"]) * np.exp(TABLE["mean"] - 7))
    assert "noise" not in model_of().named_vars
    idata = from_the_prior(model_of(table=table))
    new = ps.predict(idata, "f", table, noise=True, random_seed=0).values
    drawn = idata["posterior"]
    standard = (new - drawn["f"]) / (drawn["sigma"] * np.exp(drawn["noise"]))
    assert stats.kstest(standard.values.ravel(), "norm").pvalue > 0.001


def test_a_row_counts_its_weight_in_a_bernoulli_fit():
    y, weights = TABLE.y > 7, np.resize([0.5, 1, 3], len(TABLE))
    model = ps.build_model(TABLE.dose, y, "increasing", family="bernoulli", weights=weights)
    terms = [model["y"], *model.potentials]
    f, found = model.compile_fn(
        [*model.replace_rvs_by_values([model["f"]]), model.logp(terms)],
        inputs=model.value_vars,
        on_unused_input="ignore",
    )(model.initial_point())
    assert found == pytest.approx(weights @ (y * f - np.logaddexp(0, f)))


def test_each_panel_names_its_column_and_holds_its_partial_residuals(prior):
    axes = ps.plot_terms(prior, data=TABLE)
    plt.close()
    assert [ax.get_xlabel() for ax in axes] == COLUMNS and axes[0].get_ylabel() == "y"
    assert [label.get_text() for label in axes[3].get_xticklabels()] == ["a", "b", "c"]
    interval = ps.summarize(prior, "arm")[["lower", "upper"]].to_dataarray()
    np.testing.assert_allclose([line.get_ydata() for line in axes[3].lines[1:]], interval.T)
    residuals = TABLE.y - prior["posterior"]["f"].mean(DRAWN).values
    expected = ps.predict(prior, "age", TABLE).mean(DRAWN).values + residuals
    points = axes[1].collections[-1].get_offsets()
    np.testing.assert_allclose(points, np.column_stack([TABLE.age, expected]), atol=1e-6)


TEXT = TABLE.assign(age=TABLE.age.astype(str).where(TABLE.index != 5, "?"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": ["dose", "age", "Dose"]}, "the column 'dose' twice"),
        ({"columns": ["dose", "age", "height"]}, "'height', which is not a column of `data`"),
        ({"columns": ["dose", "age", "y"]}, "'y', which is the response"),
        ({"columns": ["dose"]}, "`constraint` names 'age', which is not a column of `x`"),
        ({"columns": np.ones((120, 2))}, "`x` is a ndarray"),
        ({"shapes": {}}, "no curve to fit.*'dose': 'increasing'"),
        ({"shapes": {"dose": "up"}}, "`constraint` is 'up'.*For 'dose'.*'factor'"),
        ({"shapes": ["increasing", "convex", "peak"]}, "For one each, pass a dict"),
        ({"shapes": {"dose:age": "increasing"}}, r"Pass \('dose', 'age'\)"),
        ({"shapes": {"dose": {"n_knots": 5}}}, "under the key 'constraint'"),
        ({"shapes": {"dose": {"constraint": "peak", "knot": 5}}}, "'knot' for 'dose'.*'knots'"),
        ({"shapes": {"dose": {"constraint": "peak", "bounds": (0, None)}}}, "mean 0"),
        ({"shapes": {"arm": "increasing"}}, r"`x\['arm'\]` must be numeric.*ordered=True"),
        (
            {"shapes": SHAPES | {"dose": {"constraint": "peak", "by": "age"}}},
            "'factor' or 'pooled'",
        ),
        ({"by": "arm"}, "Put it with the curve"),
        ({"bounds": (0, 1)}, "no bounds"),
        ({"table": TEXT, "shapes": {"dose": "increasing"}}, r"mostly numbers.*'\?' in row 5"),
    ],
)
def test_terms_that_make_no_sense_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        model_of(**arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: ps.predict(i, "f", TABLE.drop(columns="age")), "no column 'age'"),
        (lambda i: ps.predict(i, "f", TABLE[[*COLUMNS, "age"]]), "2 columns named 'age'"),
        (
            lambda i: ps.predict(i, "f", TABLE.assign(arm="z")),
            "'z' in row 0.*levels.*'a', 'b', 'c'",
        ),
        (lambda i: ps.predict(i, "f", TABLE.assign(age=np.nan)), r"`x\['age'\]` is missing"),
        (lambda i: ps.predict(i, "f", TABLE[:0]), "empty"),
        (lambda i: ps.predict(i, "f", [1, 2]), "Pass a frame with the columns"),
        (lambda i: ps.predict(i, "f", TABLE, derivative=1), "is no curve"),
        (lambda i: ps.predict(i, "dose", noise=True), "one term"),
        (lambda i: ps.predict(i, "height"), "not a term.*'dose'.*'site'"),
        (lambda i: ps.invert(i, "f", 1), "a sum of terms"),
        (lambda i: ps.invert(i, "arm", 1), "a factor"),
        (lambda i: ps.invert(i, "weight", 1), "a linear term"),
        (lambda i: ps.plot_curve(i, "f"), "plot_terms"),
        (lambda i: ps.plot_terms(i, data=TABLE[COLUMNS]), "no column 'y'"),
    ],
)
def test_questions_that_make_no_sense_are_refused(prior, call, message):
    with pytest.raises(ValueError, match=message):
        call(prior)


FOUR = ["dose", "age", "weight", "arm"]


@pytest.mark.slow
def test_the_posterior_is_that_of_the_model_by_hand():
    options = {"n_knots": 12, "knots": "even", "ls": 0.4, "heteroscedastic": False}
    shapes = {name: {"constraint": SHAPES[name], "amplitude": 10} for name in SHAPES}
    ours = fit(FOUR, "y", shapes, data=TABLE, log_likelihood=True, **options)
    assert ours["sample_stats"]["ellipse_sweeps"].mean() <= MOST_SWEEPS
    assert ours["log_likelihood"]["y"].shape[-1] == len(TABLE)
    spread, weight = TABLE.y.std(ddof=0), TABLE.weight.to_numpy()
    with pm.Model():
        own = {"amplitude": 10, "n_knots": 12, "knots": "even", "ls": 0.4}
        mean = sum(ps.ConstrainedGP(name, TABLE[name], SHAPES[name], **own) for name in SHAPES)
        mean += pm.Normal("slope", 0, 2.5 * spread / weight.std()) * (weight - weight.mean())
        for arm in "bc":
            mean += pm.StudentT(arm, nu=3, sigma=2.5 * spread) * (TABLE.arm == arm).to_numpy()
        f = pm.Deterministic("f", pm.Normal("intercept", TABLE.y.mean(), 10 * spread) + mean)
        pm.Normal("y", f, pm.HalfNormal("sigma", spread), observed=TABLE.y)
        theirs = pm.sample(chains=4, tune=300, cores=1, random_seed=2, progressbar=False)
    ours, theirs = ours["posterior"], theirs["posterior"]
    for here, there in (("f", "f"), ("weight_slope", "slope"), ("arm[b]", "b"), ("sigma", "sigma")):
        assert dense.disagreement(ours[here], theirs[there]) < dense.LIMIT, here
    assert dense.disagreement(1.05 * ours["arm[b]"], theirs["b"]) > dense.LIMIT


@pytest.mark.slow
def test_the_term_that_contradicts_its_shape_is_named():
    options = {"n_knots": 12, "knots": "even", "ls": 0.4, "heteroscedastic": False}
    shapes = {name: {"constraint": "increasing", "amplitude": 10} for name in SHAPES}
    with pytest.warns(UserWarning, match="contradict") as caught:
        fit(FOUR, "y", shapes, data=TABLE, **options, **BRIEF)
    (message,) = (str(w.message) for w in caught if "contradict" in str(w.message))
    assert "shape of 'age'" in message and "they fall" in message


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", ["normal", "bernoulli", "poisson"])
def test_a_pooled_factor_and_a_curve_with_groups_converge(family):
    table, rng = simulate(400), np.random.default_rng(1)
    truth = (
        table["mean"]
        - 7
        + table.site.map(dict(zip("pqrstuvw", rng.normal(0, 0.5, 8), strict=True)))
    ) / 2
    y = {"normal": rng.normal(truth, 0.3), "poisson": rng.poisson(np.exp(truth))}
    table["y"] = y.get(family, rng.logistic(truth) > 0)
    shapes = SHAPES | {"dose": {"constraint": "increasing", "by": "arm"}}
    idata = fit(COLUMNS, "y", shapes, data=table, family=family, n_knots=15)
    dense.assert_converged(idata, ["level", "site_sd", "weight_slope"])
    assert gap_in_sd(idata["posterior"]["f"], truth.to_numpy()) < 5


@pytest.mark.exhaustive
def test_more_curves_than_one_block_holds():
    x = pd.DataFrame(np.random.default_rng(0).random((100, 7)))
    idata = fit(x, x.sum(axis=1), "increasing", n_knots=5, heteroscedastic=False, **TINY)
    np.testing.assert_allclose(ps.predict(idata, "f", x), idata["posterior"]["f"])
