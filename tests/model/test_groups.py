"""Curves with groups: their labels, their density, and what reads their traces."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
from handmade import SHAPES, as_function, dataset, valid_coefficients, with_posterior
from matplotlib.colors import to_rgb

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
X, CODES = np.array([0.0, 1, 3, 10, 0.5, 2, 7]), np.array([2, 0, 0, 1, 2, 1, 0])
LABELS = np.array(["a", "b", "c"])[CODES]
KNOTS = [0, 0.5, 2, 6, 10]
POOLED = {"plateaus": True, "group_amplitude": 0.5}


def curve(x=X, constraint="increasing", **options):
    defaults = {"amplitude": 2, "knots": KNOTS, "by": LABELS, "plateaus": False}
    return ps.ConstrainedGP("f", x, constraint, **defaults | options)


def prior_trace(model, draws=4):
    return pm.sample_prior_predictive(draws, model, random_seed=0)


@pytest.mark.parametrize(("constraint", "bounds"), SHAPES[::2], ids=str)
def test_each_group_is_the_lone_curve_with_the_same_gradient(constraint, bounds):
    rng, levels, turns = np.random.default_rng(0), [1.0, -2.0, 0.5], [1.0, 4.0, 9.0]

    def build(pick, **options):
        options |= {"bounds": bounds} if bounds else {"level": pick(levels)}
        options |= {"turn": pick(turns)} if constraint in ("peak", "valley") else {}
        with pm.Model() as model:
            f = curve(constraint=constraint, **options)
        return f, model["f_coef"]

    (f, coefficients), weights = build(list), rng.normal(size=X.size)
    values = np.array([valid_coefficients(coefficients.owner.op.shape, rng) for _ in range(3)])
    slope = ps.evaluate(f, X, 1, by=LABELS)
    found = as_function([coefficients], [f, slope, pytensor.grad(f @ weights, coefficients)])(
        values
    )
    for g in range(3):
        (f, own), rows = build(lambda each, g=g: each[g], by=None), g == CODES
        outputs = [f[rows], ps.evaluate(f, X[rows], 1), pytensor.grad(f @ (weights * rows), own)]
        expected = as_function([own], outputs)(values[g])
        for ours, theirs in zip(
            (found[0][rows], found[1][rows], found[2][g]), expected, strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-10)


DAYS = pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01"])
CONTAINERS = {
    "list": LABELS.tolist(),
    "integers": np.array([-5, 20, 300])[CODES],
    "floats": pd.Series(CODES / 4),
    "categorical": pd.Categorical(np.array(["z", "y", "x"])[CODES], ["z", "y", "x"]),
    "polars": pl.Series(LABELS),
    "frame": pd.DataFrame({"site": LABELS}),
    "dates": DAYS[CODES],
    "zoned dates": pd.Series(DAYS.tz_localize("Asia/Tokyo")[CODES]),
    "calendar days": list(DAYS.date[CODES]),
    "intervals": pd.cut(CODES, 3),
}


@pytest.mark.parametrize("by", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.filterwarnings("ignore:`by` repeats")
def test_labels_of_any_kind_survive_a_file(by, tmp_path):
    with pm.Model() as model:
        curve(by=by, level=[1, 2, 3])
    prior_trace(model).to_netcdf(tmp_path / "trace.nc")
    idata = az.from_netcdf(tmp_path / "trace.nc")
    everyone = ps.predict(idata, "f", X, group="prior")
    assert everyone.dims == ("chain", "draw", "f_group", "x")
    np.testing.assert_allclose(everyone.mean("x")[0, 0], [1, 2, 3])
    np.testing.assert_allclose(everyone.values[..., CODES, range(7)], idata["prior"]["f"])
    np.testing.assert_allclose(
        ps.predict(idata, "f", X, group="prior", by=by), everyone[:, :, CODES]
    )


def test_the_dimension_gives_the_order_and_may_hold_new_groups():
    levels = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0, "new": 4.0})
    with pm.Model(coords={"site": ["new", "c", "a", "b"]}) as model:
        curve(group_dim="site", level=levels)
    found = ps.predict(prior_trace(model), "f", X, group="prior").mean(("chain", "draw", "x"))
    assert found.to_series().to_dict() == pytest.approx(levels.to_dict())


@pytest.mark.parametrize("wrap", [lambda name, values: values, pm.Data], ids=["plain", "data"])
def test_a_panel_broadcasts_and_a_column_does_not(wrap):
    with pm.Model(coords={"site": range(3), "time": range(7)}) as model:
        by = wrap("by", np.arange(3))
        f = curve(wrap("x", X[:, None]), by=by, group_dim="site", dims=("time", "site"))
        pm.Deterministic("rows", ps.evaluate(f, wrap("column", X[:, None]), by=wrap("c", CODES)))
        pm.Deterministic("at", ps.evaluate(f, 3.0, by=by))
        pm.Deterministic("one", ps.evaluate(f, 3.0, by=1))
    idata = prior_trace(model)
    drawn, expected = idata["prior"], ps.predict(idata, "f", X, group="prior").values
    np.testing.assert_allclose(drawn["f"], expected.swapaxes(2, 3))
    np.testing.assert_allclose(drawn["rows"], expected[..., CODES, range(7)])
    np.testing.assert_allclose(drawn["at"], expected[..., 2])
    np.testing.assert_allclose(drawn["one"], expected[..., 1, 2])


def test_pooled_groups_follow_new_data():
    with pm.Model(coords={"site": list("abc")}) as model:
        curve(pm.Data("x", X), by=pm.Data("by", CODES), group_dim="site", **POOLED)
        idata = prior_trace(model)
        idata["posterior"] = dataset(idata, "prior")
        pm.set_data({"x": [1.0, 2.0], "by": [2, 0]})
        found = pm.sample_posterior_predictive(idata, var_names=["f"], progressbar=False)
    expected = ps.predict(idata, "f", [1, 2]).values[..., [2, 0], [0, 1]]
    np.testing.assert_allclose(found["posterior_predictive"]["f"], expected)


def test_new_codes_take_effect_and_are_checked():
    with pm.Model(coords={"site": list("abc")}) as model:
        f = curve(pm.Data("x", X), by=pm.Data("by", CODES), group_dim="site", level=[1, 2, 3])
        flat = as_function([model["f_coef"]], f)
        pm.set_data({"x": [1.0, 2.0], "by": [2, 0]})
        np.testing.assert_allclose(flat(np.zeros((3, 5))), [3, 1])
        for codes, message in (([0, 3], "out of range"), ([-1, 0], "range"), ([0], "length")):
            pm.set_data({"by": codes})
            with pytest.raises(ValueError, match=message):
                flat(np.zeros((3, 5)))


REFUSED = {
    "missing in row 1": lambda: curve(by=["a", None, *LABELS[2:]]),
    r"`x` has shape \(7,\), but `by` has shape \(6,\)": lambda: curve(by=LABELS[:6]),
    r"'c' in row 0, which is not one of the groups. Use one of \['a', 'b'\]": lambda: curve(
        group_dim="two"
    ),
    "holds the code 2, but 'two' has 2": lambda: curve(by=pm.Data("c", CODES), group_dim="two"),
    "holds codes, but `group_dim` is None": lambda: curve(by=pm.Data("c", CODES)),
    "coordinates repeat": lambda: curve(group_dim="twice"),
    r"`level` has shape \(2,\), but there are 3": lambda: curve(level=pm.Normal("l", shape=2)),
    "`amplitude` is -1": lambda: curve(amplitude=[1, -1, 1]),
    "`amplitude` is .* scalar": lambda: curve(amplitude=[1, 1, 1], **POOLED),
    "`turn` is 11": lambda: curve(constraint="peak", turn=[1, 2, 11]),
    "`group_shape` is 1, but the curves are not pooled": lambda: curve(group_shape=1),
    "`group_shape` is -1": lambda: curve(group_shape=-1, **POOLED),
    "2,000": lambda: curve(knots="even", n_knots=2001),
    "`by` is None": lambda: curve(by=None, **POOLED),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_and_adds_no_curve(message):
    with pm.Model(coords={"two": ["a", "b"], "twice": list("abca")}) as model:
        with pytest.raises(ValueError, match=message):
            REFUSED[message]()
        assert not [name for name in (*model.named_vars, *model.coords) if name.startswith("f")]


def test_evaluate_needs_by_just_when_there_are_groups():
    with pm.Model(), pytest.raises(ValueError, match="the curve has groups"):
        ps.evaluate(curve(), 1.0)
    with pm.Model(), pytest.raises(ValueError, match="has no groups"):
        ps.evaluate(curve(by=None), 1.0, by="a")


def pooled_trace(count=3):
    with pm.Model() as model:
        by = [f"g{k:02}" for k in range(count)]
        level = pm.Normal("level", shape=count)
        curve(X[:, None], by=by, level=level, amplitude=20, constraint="increasing", **POOLED)
    idata = prior_trace(model, 6)
    idata["posterior"] = dataset(idata, "prior")
    return idata


@pytest.mark.filterwarnings("ignore:.*draws of 'f'")
def test_groups_are_selected_by_label_or_by_slicing_the_trace():
    idata = pooled_trace()
    for read in (ps.predict, lambda *a, **k: ps.invert(*a, fraction=[0.2, 0.5], **k)):
        everyone = read(idata, "f")
        for by in ("g01", ["g02", "g00"]):
            sliced = with_posterior(idata, lambda draws, by=by: draws.sel(f_group=by))
            for found in (read(idata, "f", by=by), read(sliced, "f")):
                assert found.equals(everyone.sel(f_group=by))
        with pytest.raises(ValueError, match=r"Use one of \['g00', 'g01', 'g02'\]"):
            read(idata, "f", by="g07")


def test_the_shared_curve_has_the_shared_coefficients_and_the_mean_level():
    idata = pooled_trace()
    shared, drawn = ps.predict(idata, "f", X, shared=True), idata["posterior"]
    np.testing.assert_allclose(shared.mean("x"), drawn["level"].values.mean(axis=-1))
    alike = with_posterior(idata, lambda d: d.assign(f_coef=0 * d["f_coef"] + d["f_shared_coef"]))
    np.testing.assert_allclose(shared, ps.predict(alike, "f", X).mean("f_group"))
    with pytest.raises(ValueError, match="belongs to no group"):
        ps.predict(idata, "f", by="g00", shared=True)


def test_a_few_groups_get_a_legend_and_many_get_thin_lines():
    idata, points = pooled_trace(12), ([1, 2, 3], [0, 0, 0], ["g01", "g05", "g03"])
    ax = ps.plot_curve(idata, "f", by=["g03", "g01"], data=points)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["g03", "g01"]
    scatter = ax.collections[-1]
    assert scatter.get_offsets()[:, 0].tolist() == [1, 3]

    colors = [to_rgb(line.get_color()) for line in ax.lines[::-1]]
    np.testing.assert_allclose(scatter.get_facecolors()[:, :3], colors)
    ax = ps.plot_curve(idata, "f", data=points)
    assert [line.get_linewidth() < 1 for line in ax.lines] == [True] * 12 + [False]
    shared = ps.predict(idata, "f", ax.lines[-1].get_xdata(), shared=True)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), shared.mean(("chain", "draw")))


@pytest.mark.slow
def test_another_process_reads_a_saved_trace(tmp_path):
    idata = pooled_trace()
    idata.to_netcdf(tmp_path / "trace.nc")
    code = "import arviz as az, pymc_shape as ps, sys; idata = az.from_netcdf(sys.argv[1]);"
    code += "print(ps.predict(idata, 'f', 2, by='g01').mean().item())"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "trace.nc"])
    assert float(printed) == pytest.approx(ps.predict(idata, "f", 2, by="g01").mean().item())


FOR_NUTS = {
    "plateaus": {"constraint": ("increasing", "convex"), "plateaus": True},
    "bounds": {"bounds": (-1, 2), "amplitude": np.linspace(1, 3, 7)},
    "peak": {"constraint": "peak", "level": np.arange(7)},
}


@pytest.mark.slow
@pytest.mark.parametrize("options", FOR_NUTS.values(), ids=FOR_NUTS)
def test_the_groups_transform_has_an_exact_jacobian_and_for_nuts_the_same_density(options):
    with pm.Model() as model:
        f = curve(ls=pm.Uniform("ls", 0.2, 1), by=np.arange(7), **options)
        pm.Normal("y", f, observed=np.sqrt(X))
    rng, key, rv = np.random.default_rng(0), "f_coef_unwalled__", model["f_coef"]
    point = {k: rng.normal(size=v.shape) for k, v in model.initial_point().items()}
    assert ps.for_nuts(model).compile_logp()(point) == pytest.approx(model.compile_logp()(point))

    again = model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs)
    outputs = model.replace_rvs_by_values([rv, again])
    back = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    np.testing.assert_allclose(back(point)[1], point[key], atol=1e-7)
    steps = 1e-6 * np.eye(point[key].size).reshape(-1, *point[key].shape)
    ends = [[back(point | {key: point[key] + s})[0] for s in (h, -h)] for h in steps]
    expected = np.linalg.slogdet([(ahead - behind).ravel() / 2e-6 for ahead, behind in ends])[1]
    both = [model.compile_logp([rv], jacobian=counted)(point) for counted in (True, False)]
    assert both[0] - both[1] == pytest.approx(expected, abs=1e-4)
