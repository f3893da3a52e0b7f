"""What people do with `fit`, as they would first try it."""

import pickle
import subprocess
import sys
import warnings

import arviz as az
import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from fitted import BRIEF, SHORT, fit
from handmade import from_the_prior, random_trace, unclipped
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(0).normal(size=X.size)
LOGARITHM = np.log1p(X) + 0.1 * NOISE


@pytest.fixture(scope="module")
def rising():
    return fit(X, LOGARITHM, "increasing", log_likelihood=True, **BRIEF)


def assert_covers(draws, truth):
    low, high = np.quantile(draws, [0.005, 0.995], axis=(0, 1))
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:The data contradict")
def test_shapes_are_compared_and_checked(rising):
    fits = {"increasing": rising}
    for bend in ("concave", "convex"):
        fits[bend] = fit(X, LOGARITHM, ("increasing", bend), log_likelihood=True, **BRIEF)
    assert az.compare(fits).index[-1] == "convex"
    posterior = rising["posterior"]
    expected = stats.norm.logpdf(LOGARITHM, posterior["f"], posterior["sigma"].values[..., None])
    np.testing.assert_allclose(rising["log_likelihood"]["y"], expected)

    model = ps.build_model(X, LOGARITHM, "increasing", log_likelihood=True, **BRIEF)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?s).*upstream Data")
        new = pm.sample_posterior_predictive(rising, model, random_seed=0, progressbar=False)
    errors = (new["posterior_predictive"]["y"] - posterior["f"]) / posterior["sigma"]
    assert stats.kstest(errors.values.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    "change",
    [{"constraint": "decreasing"}, {"family": "student_t"}, {"weights": 4}, {"plateaus": False}],
)
def test_a_model_with_other_arguments_than_the_fit_is_refused(rising, change):
    model = ps.build_model(X, LOGARITHM, **{"constraint": "increasing"} | change)
    with pytest.raises(ValueError, match="the arguments of the fit"):
        pm.sample_posterior_predictive(rising, model, progressbar=False)


def test_a_built_model_can_be_drawn_from_and_extended():
    with ps.build_model(X, LOGARITHM, "increasing", n_knots=8) as model:
        pm.Deterministic("slope", ps.evaluate(model["f"], 2, derivative=1))
        prior = pm.sample_prior_predictive(20, random_seed=0)["prior"]
    assert (prior["slope"] >= 0).all() and (prior["f"].diff("row") >= -1e-12).all()


def test_two_fits_share_axes_and_a_legend(rising):
    ax = Figure().subplots()
    ps.plot_curve(rising, "f", label="curve", color="red", data=(X, LOGARITHM), ax=ax)
    ps.plot_curve(rising, "f", label="new", noise=True, data=(X, LOGARITHM), ax=ax)
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {"curve", "new", "data"}
    assert len(ax.get_legend().get_texts()) == 3 and ax.lines[0].get_color() == "red"
    band = ax.collections[2].get_paths()[0].vertices
    expected = ps.predict(rising, "f", np.full(30, 10), noise=True, random_seed=0)
    at_end = band[band[:, 0] == 10, 1]
    ends = [at_end.min(), at_end.max()]
    np.testing.assert_allclose(ends, expected.quantile([0.025, 0.975]), atol=0.02)


FAMILIES = {
    "normal": ({}, lambda f, r: r.normal(f, 0.3)),
    "normal with sigma": ({"sigma": 0.3}, lambda f, r: r.normal(f, 0.3)),
    "normal with weights": (
        {"weights": np.tile([1, 9], 200)},
        lambda f, r: r.normal(f, np.tile([0.6, 0.2], 200)),
    ),
    "student_t": ({}, lambda f, r: f + 0.3 * r.standard_t(4, f.size)),
    "bernoulli": ({}, lambda f, r: r.binomial(1, expit(f))),
    "binomial": ({"trials": 200}, lambda f, r: r.binomial(200, expit(f))),
    "poisson": ({"exposure": 40}, lambda f, r: r.poisson(40 * np.exp(f))),
    "negative_binomial": ({"exposure": 40}, lambda f, r: r.poisson(r.gamma(5, 8 * np.exp(f)))),
    "gamma": ({}, lambda f, r: r.gamma(4, np.exp(f) / 4)),
    "beta": ({}, lambda f, r: r.beta(20 * expit(f), 20 * expit(-f))),
}


SLOW = ["normal with weights", "student_t", "binomial", "poisson", "gamma"]
MARKS = {"normal": ()} | dict.fromkeys(SLOW, pytest.mark.slow)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=MARKS.get(case, pytest.mark.exhaustive)) for case in FAMILIES]
)
def test_the_band_holds_95_percent_of_fresh_observations(case):
    (columns, draw), rng, x = FAMILIES[case], np.random.default_rng(0), np.linspace(0, 1, 400)
    truth, family = 2 * np.sqrt(x + 0.05) - 1, case.split()[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The data")
        idata = fit(
            x, draw(truth, rng), "increasing", family=family, n_knots=12, **columns, **SHORT
        )
    assert_covers(idata["posterior"]["f"], truth)
    fresh = np.array([draw(truth, rng) for _ in range(20)])

    def coverage(draws):
        low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1), method="inverted_cdf")
        return np.mean((low <= fresh) & (fresh <= high))

    new = ps.predict(idata, "f", x, noise=True, random_seed=0, **columns)
    # The noise is learned from 400 rows, which gives the coverage a standard error of 0.008.
    assert 0.92 < coverage(new) <= (1 if family == "bernoulli" else 0.98)
    assert coverage(ps.predict(idata, "f", x, response=True)) < 0.5
    assert new.identical(ps.predict(idata, "f", x, noise=True, random_seed=0, **columns))


@pytest.mark.parametrize(
    ("given", "asked", "message"),
    [
        ({"weights": 2}, {"noise": True}, "`weights` is missing"),
        ({}, {"noise": True, "trials": 3}, "`trials` is given"),
        ({}, {"noise": True, "sigma": 3}, "`sigma` is given"),
        ({}, {"weights": 3}, "noise=True too"),
        ({}, {"noise": True, "weights": [1, 2]}, "has 2 values"),
        ({}, {"noise": True, "weights": 0}, "positive"),
        ({}, {"noise": True, "derivative": 1}, "observations have none"),
        ({}, {"noise": True, "random_seed": "a"}, "`random_seed`"),
    ],
)
def test_noise_that_is_not_defined_is_refused(rising, given, asked, message):
    idata = from_the_prior(ps.build_model(X, LOGARITHM, "increasing", **given)) if given else rising
    with pytest.raises(ValueError, match=message):
        ps.predict(idata, "f", [1, 2, 3], **asked)


@pytest.mark.parametrize(("link", "message"), [(None, "come from `fit`"), ("log", "Fit it again")])
def test_noise_needs_a_recorded_family(link, message):
    with pytest.raises(ValueError, match=message):
        ps.predict(random_trace(X, "increasing", link=link)[1], "f", noise=True)


def test_a_fall_at_the_top_dose_is_reported():
    table = pd.DataFrame({"dose": np.repeat(2.0 ** np.arange(8), 3)})
    table["y"] = np.repeat([1, 3, 8, 20, 45, 80, 100, 60], 3) + 1.5 * NOISE[:24]
    with pytest.warns(UserWarning, match="contradict.*from dose = 64 to 128 they fall") as caught:
        fit("dose", "y", "increasing", data=table, **BRIEF)
    assert "pymc_shape" not in caught[-1].filename.split("/")[-2]


def test_weights_equal_known_errors_up_to_the_scale():
    errors, weights = np.tile([2, 2, 1], 20), np.tile([1, 1, 4], 20)

    def likelihood(**columns):
        model = ps.build_model(X, LOGARITHM, "increasing", **columns)
        fixed = (
            pm.do(model, {"sigma": np.sqrt(4.0 * weights[0])}) if "weights" in columns else model
        )
        return fixed.compile_logp([fixed["y"]], mode="FAST_COMPILE")(fixed.initial_point())

    known = likelihood(sigma=errors)
    assert likelihood(weights=weights) == pytest.approx(known)
    assert likelihood(sigma=errors[::-1]) != pytest.approx(known)


@pytest.mark.exhaustive
def test_only_the_ratios_of_weights_matter_even_for_a_few_means():
    weights = np.array([1, 1, 4, 2, 9, 1, 3, 1.0])
    y = np.log1p(X[::8]) + 0.1 * NOISE[:8] / np.sqrt(weights)
    one, other = (
        fit(X[::8], y, "increasing", weights=k * weights, random_seed=k)["posterior"]
        for k in (1, 10_000)
    )
    assert dense.disagreement(one["f"], other["f"]) < dense.LIMIT
    assert dense.disagreement(np.log(100 * one["sigma"]), np.log(other["sigma"])) < dense.LIMIT
    dense.assert_converged({"posterior": one}, ["f", "sigma"])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 0.5, 0.7], {"family": "beta"}, r"row 0.*'binomial'.*\(y \* 2 \+ 0.5\) / 3"),
        ([0.1, 0.5, 1], {"family": "beta"}, "move them inside"),
        ([10, 50, 70], {"family": "beta"}, "Divide percentages"),
        ([0, 1, 2], {"family": "gamma"}, "positive values"),
        ([1, 2, 3], {"family": "gamma", "exposure": 2}, "`exposure` is given"),
        ([1, 2, 3], {"family": "poisson", "weights": 2}, "'normal' or 'student_t'"),
        ([1, 2, 3], {"sigma": 1, "weights": 2}, "both given"),
        ([1, 2, 3], {"sigma": [1, 0, 1]}, "`sigma` is 0 in row 1"),
        ([1, 2, 3], {"weights": [1, 1, -1]}, "`weights` is -1 in row 2"),
        ([1, 2, 3], {"sigma": pm.HalfNormal.dist()}, "Pass a column"),
        ([1, 2, 3], {"bounds": (0, 5), "anchor": 0}, "`level` is missing"),
        ([1, 2, 3], {"log_likelihood": True, "var_names": ["f_coef"]}, "leaves out"),
        ([1, 2, 3], {"log_likelihood": True, "draws": 10**8}, "GB"),
    ],
)
def test_data_that_do_not_suit_are_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        fit([0, 1, 2], y, "increasing", **options)


def test_a_column_is_found_despite_case_and_spaces():
    def domain(columns):
        table = pd.DataFrame({name: np.arange(3) * (i + 1) for i, name in enumerate(columns)})
        return ps.build_model("dose", [1, 2, 4], "increasing", data=table).coords["f_curve_json"][0]

    for name in (" Dose", "DOSE", "\ufeffdose\xa0"):
        assert '"domain":[0.0,4.0]' in domain([7, name])
    assert '"domain":[0.0,4.0]' in domain(["DOSE", "dose", "Dose"])
    with pytest.raises(ValueError, match=r"several columns.*\[' Dose', 'DOSE'\]"):
        domain([" Dose", "other", "DOSE"])


def test_errors_and_warnings_name_their_curve():
    idata = random_trace(X, "increasing")[1]
    with pm.Model():
        f = ps.ConstrainedGP("first", X, "increasing", amplitude=1)
        for call, name in [
            (lambda: ps.ConstrainedGP("second", X, "up", amplitude=1), "second"),
            (lambda: ps.ConstrainedGP("second", X, "peak", amplitude=-1), "second"),
            (lambda: ps.ConstrainedGP("second", [0, np.nan], "peak", amplitude=1), "second"),
            (lambda: ps.evaluate(f, X, derivative=2), "first"),
            (lambda: ps.predict(idata, "f", "a"), "f"),
            (lambda: ps.invert(idata, "f", fraction=2), "f"),
            (lambda: ps.plot_curve(idata, "f", color="no"), "f"),
        ]:
            with pytest.raises(ValueError, match=f"Curve '{name}'"):
                call()
        with pytest.warns(UserWarning, match="within one step.*Curve 'second'"):
            ps.ConstrainedGP("second", np.exp(X), "increasing", amplitude=1, knots="even")


def test_a_hyperparameter_out_of_range_names_its_curve():
    with pm.Model():
        ps.ConstrainedGP("first", X, "increasing", amplitude=1, n_knots=5)
        ps.ConstrainedGP("second", X, "increasing", amplitude=pm.Normal("a", 0.1), n_knots=5)
        with pytest.raises(ValueError, match="second"):
            pm.sample_prior_predictive(20, random_seed=0)


@pytest.mark.slow
def test_a_concave_rise_is_never_below_zero():
    idata = fit(X, LOGARITHM, ("increasing", "concave"), bounds=(0, None))
    curve = ps.predict(idata, "f").values
    assert np.diff(curve).min() > -1e-12 and np.diff(curve, 2).max() < 1e-12
    assert unclipped(idata).min() > -1e-12
    errors = idata["posterior"]["f"].mean(("chain", "draw")) - np.log1p(X)
    assert np.sqrt(np.mean(errors**2)) < 0.6 * 0.1  # A straight line leaves twice the noise.
    dense.assert_converged(idata, ["f", "sigma"])


@pytest.mark.slow
def test_a_concentration_passes_a_threshold_twice():
    truth = 8 * X**2 * np.exp(-X)
    idata = fit(X, truth + 0.2 * NOISE, "peak", bounds=(0, None))
    assert unclipped(idata).min() > -1e-12
    for side, time in (("left", 0.7148), ("right", 4.3066)):
        assert_covers(ps.invert(idata, "f", 2, side=side), time)
    dense.assert_converged(idata, ["f", "sigma"])


@pytest.mark.exhaustive
def test_a_decay_stays_above_its_floor_or_holds_its_last_value():
    y = 2 + 3 * np.exp(-X) + 0.1 * NOISE
    # Without plateaus the last slope is never 0, so every line would cross the floor.
    options = {"bounds": (0, None), "extrapolate": "flat", "plateaus": False}
    idata = fit(X, y, ("decreasing", "convex"), **options, **SHORT)
    np.testing.assert_allclose(ps.predict(idata, "f", 30), ps.predict(idata, "f", 10))
    far = ps.predict(idata, "f", [30, 1e9], extrapolate="linear")
    assert far.min() == 0 and far.sel(x=30).median() > 1


@pytest.mark.slow
def test_a_share_that_falls_from_exactly_one():
    y = np.exp(-X / 2) + 0.05 * NOISE
    idata = fit(X, y, "decreasing", bounds=(0, 1), anchor=0, level=1)
    curve = ps.predict(idata, "f")
    assert (curve.sel(x=0) == 1).all() and curve.min() < 0.02
    assert abs(idata["posterior"]["f"].mean(("chain", "draw")) - np.exp(-X / 2)).max() < 0.05


NEW_PROCESS = """
import pickle, arviz as az, matplotlib, pymc_shape as ps
matplotlib.use("agg")
idata = az.from_netcdf("trace.nc")
with open("found", "wb") as file:
    new = ps.predict(idata, "f", [1, 50], noise=True, weights=[1, 4], random_seed=0)
    pickle.dump([new.values, ps.invert(idata, "f", fraction=0.5, side="right").values], file)
ps.plot_curve(idata, "f", by="a", noise=True, weights=1, label="fit", color="k")
"""


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*give NaN")
def test_the_additions_work_with_groups_and_uneven_knots_in_another_process(tmp_path):
    x, site = (
        np.tile([0, 0.1, 0.25, 0.5, 1, 2, 4, 8, 12, 24], 6),
        np.tile(np.repeat(list("abc"), 10), 2),
    )
    y = 5 * (np.exp(-x / 6) - np.exp(-2 * x)) + 0.1 * NOISE + 2.0 * ((site == "b") & (x == 24))
    options = {"by": site, "weights": 1 + np.arange(60) % 2, "bounds": (0, None), "n_knots": 10}
    with pytest.warns(UserWarning, match="to 24 in the group 'b' they rise"):
        idata = fit(x, y, "peak", extrapolate="flat", log_likelihood=True, **options, **BRIEF)
    assert idata["log_likelihood"]["y"].shape == (2, 200, 60) and idata["posterior"]["f"].min() >= 0
    assert '"knots":null' not in idata["constant_data"]["f_curve_json"].item()
    with pytest.warns(UserWarning, match="not paired with x"):
        ps.predict(idata, "f", x, by=site)
    rows = ps.predict(idata, "f", x).sel(f_group=xr.DataArray(site, dims="x"))
    np.testing.assert_allclose(rows, idata["posterior"]["f"])
    idata.to_netcdf(tmp_path / "trace.nc")
    subprocess.run([sys.executable, "-c", NEW_PROCESS], cwd=tmp_path, check=True)
    new, halfway = pickle.loads((tmp_path / "found").read_bytes())
    expected = ps.predict(idata, "f", [1, 24], noise=True, weights=[1, 4], random_seed=0)
    np.testing.assert_allclose(new, expected)
    np.testing.assert_array_equal(halfway, ps.invert(idata, "f", fraction=0.5, side="right"))
