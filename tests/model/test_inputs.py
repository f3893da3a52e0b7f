"""The kinds of x that a curve accepts, and the mistakes that it refuses."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from handmade import as_function

import pymc_shape as ps

WHOLE = [3, 0, 8, 5, 5, 1]
DATES = pd.Timestamp("2021-03-24") + pd.to_timedelta(WHOLE, unit="D")
LEVELS = ["none", "low", "mid", "high"]


def values_of(x, constraint="increasing", at=None, derivative=0, **options):
    """The curve with fixed coefficients, at its own x or at other points."""
    with pm.Model() as model:
        f = ps.ConstrainedGP("f", x, constraint, amplitude=1, n_knots=5, **options)
        result = f if at is None else ps.evaluate(f, at, derivative)
    return as_function([model["f_coef"]], result)(np.array([1.0, 4, 2, 0.5, 3]))


SAME_AS_WHOLE = {
    "tuple": tuple(WHOLE),
    "uint8": np.array(WHOLE, dtype="uint8"),
    "float32": np.array(WHOLE, dtype="float32"),
    "big-endian": np.array(WHOLE, dtype=">f8"),
    "objects": np.array(WHOLE, dtype=object),
    "decimals": [Decimal(value) for value in WHOLE],
    "column": np.array(WHOLE)[:, None],
    "nested list": [[value] for value in WHOLE],
    "nothing masked": np.ma.array(WHOLE),
    "pandas, shuffled index": pd.Series(WHOLE, index=[9, 2, 7, 7, 0, 4]),
    "pandas, nullable integers": pd.Series(WHOLE, dtype="Int64"),
    "pandas, nullable floats": pd.Series(WHOLE, dtype="Float32"),
    "pandas index": pd.Index(WHOLE),
    "pandas frame": pd.DataFrame({"dose": WHOLE}),
    "unordered categories of numbers": pd.Categorical(WHOLE),
    "polars": pl.Series("dose", WHOLE),
    "polars frame": pl.DataFrame({"dose": WHOLE}),
    "xarray": xr.DataArray(WHOLE, dims="row"),
    "constant tensor": pt.as_tensor(WHOLE),
    **{f"dates in {unit}": DATES.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "numpy days": DATES.to_numpy().astype("datetime64[D]"),
    "distant dates": np.datetime64("1066-10-14") + np.array(WHOLE),
    "nanoseconds apart": np.datetime64("2021-03-24", "ns") + np.array(WHOLE),
    "python dates": list(DATES.date),
    "python datetimes": list(DATES.to_pydatetime()),
    "ISO text": list(DATES.strftime("%Y-%m-%d")),
    "periods": DATES.to_period("D"),
    "time zone, over a clock change": DATES.tz_localize("UTC").tz_convert("Europe/Oslo"),
    "polars dates": pl.Series(list(DATES.date)),
    "polars time zone": pl.Series(list(DATES.to_pydatetime())).dt.replace_time_zone("Asia/Tokyo"),
    "xarray dates": xr.DataArray(DATES.to_numpy()),
    "pandas durations": pd.to_timedelta(WHOLE, unit="h"),
    "numpy durations": np.array(WHOLE, dtype="timedelta64[m]"),
    "python durations": [datetime.timedelta(seconds=value) for value in WHOLE],
    "polars durations": pl.Series([datetime.timedelta(days=value) for value in WHOLE]),
}


@pytest.mark.parametrize("kind", SAME_AS_WHOLE)
def test_containers_and_types_give_the_same_curve(kind):
    x = SAME_AS_WHOLE[kind]
    before = repr(copy.deepcopy(x))
    np.testing.assert_allclose(values_of(x), values_of(WHOLE), atol=1e-12)
    assert repr(x) == before


def test_booleans_are_zero_and_one():
    for x in ([True, False, True], pd.array([True, False, True], dtype="boolean")):
        np.testing.assert_array_equal(values_of(x), values_of([1, 0, 1]))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_ordered_categories_follow_their_levels_not_the_alphabet(library):
    labels = ["high", "none", "mid", "low"]
    x = {
        "pandas": pd.Categorical(labels, LEVELS, ordered=True),
        "polars": pl.Series(labels, dtype=pl.Enum(LEVELS)),
    }[library]
    np.testing.assert_allclose(values_of(x, anchor="low"), values_of([3, 0, 2, 1], anchor=1))
    assert values_of(x, at="mid") == values_of([3, 0, 2, 1], at=2)


@pytest.mark.parametrize("zone", [None, "America/Lima"])
def test_dates_work_in_domain_anchor_turn_and_evaluate(zone):
    options = {
        "domain": ("2021-03-22", datetime.date(2021, 4, 3)),
        "anchor": pd.Timestamp("2021-03-25 12:00", tz=zone),
        "turn": "2021-03-28",
    }
    in_days = {"domain": (-2, 10), "anchor": 1.5, "turn": 4}
    for derivative in (0, 1):
        dated = values_of(DATES.tz_localize(zone), "peak", ["2021-03-30"], derivative, **options)
        np.testing.assert_allclose(dated, values_of(WHOLE, "peak", [6], derivative, **in_days))


def test_durations_work_in_domain_anchor_turn_and_evaluate():
    hour = pd.Timedelta("1h")
    options = {"domain": (-2 * hour, 10 * hour), "anchor": hour, "turn": np.timedelta64(240, "m")}
    timed = values_of(pd.to_timedelta(WHOLE, unit="h"), "peak", 6 * hour, 1, **options)
    per_hour = values_of(WHOLE, "peak", 6, 1, domain=(-2, 10), anchor=1, turn=4)
    assert timed == pytest.approx(24 * per_hour)


def test_constraint_ignores_case_spaces_and_order():
    np.testing.assert_array_equal(values_of(WHOLE, " Increasing "), values_of(WHOLE))
    with pm.Model() as model:
        ps.ConstrainedGP("f", WHOLE, ["CONCAVE", "increasing "], amplitude=1)
    assert model["f_coef"].owner.op.shape.constraint == ("increasing", "concave")


BAD_ARGUMENTS = [
    ({"constraint": "rising"}, "`constraint` is 'rising'.*'increasing'.*'valley'"),
    ({"constraint": ("increasing", "decreasing")}, "contradictory"),
    ({"constraint": ("convex", "concave")}, "contradictory"),
    ({"constraint": ("peak", "concave")}, "Use one of"),
    ({"constraint": None}, "`constraint` is None"),
    ({"name": 3}, "`name` is 3"),
    ({"x": []}, "`x` is empty"),
    ({"x": [2, 2, 2]}, "`x` is constant at 2.*domain"),
    ({"x": 2.0}, "one-dimensional"),
    ({"x": "dose"}, "one-dimensional"),
    ({"x": np.ones((3, 2))}, r"shape \(3, 2\)"),
    ({"x": pd.DataFrame({"a": [1, 2], "b": [3, 4]})}, r"shape \(2, 2\)"),
    ({"x": pt.ones((3, 2))}, r"shape \(3, 2\)"),
    ({"x": [[1, 2], [3]]}, "must be numeric"),
    ({"x": ["1", "1,5", "2"]}, "'1,5' in row 1.*decimal"),
    ({"x": pd.Categorical(["low", "high"])}, "ordered=True"),
    ({"x": [1j, 2]}, "must be numeric"),
    ({"x": [0, np.nan, 1, np.nan]}, "missing .* rows 1, 3"),
    ({"x": [0, None, 1]}, "missing .* row 1"),
    ({"x": pd.array([0, 1, pd.NA])}, "missing .* row 2"),
    ({"x": pl.Series([0, 1, None])}, "missing .* row 2"),
    ({"x": np.ma.array([0, 1, 2], mask=[1, 0, 0])}, "missing .* row 0"),
    ({"x": pd.to_datetime(["2020-01-01", None, "2020-02-01"])}, "missing .* row 1"),
    ({"x": pd.Categorical(["low", None, "mid"], LEVELS, ordered=True)}, "missing .* row 1"),
    ({"x": [0, 1, *[np.nan] * 9]}, "rows 2, 3, 4, 5, 6 and 4 more"),
    ({"x": [0, np.inf]}, "infinite in row 1"),
    ({"x": [-1e308, 1e308]}, "overflows"),
    ({"x": [DATES[0], 5]}, "must hold dates"),
    ({"x": [DATES[0], DATES[1].tz_localize("UTC")]}, "with and without a time zone"),
    ({"x": DATES, "anchor": 3}, "`anchor` must hold dates"),
    ({"x": DATES, "anchor": "03/04/2021"}, "cannot be read as a date"),
    ({"x": DATES, "anchor": DATES[0].tz_localize("UTC")}, "`anchor` has a time zone"),
    ({"x": DATES.tz_localize("UTC"), "anchor": DATES[0]}, "`anchor` has no time zone"),
    ({"x": DATES - DATES[0], "domain": (0, 9)}, "`domain` must hold durations"),
    ({"domain": (8, 0)}, "low < high"),
    ({"domain": (1, 1)}, "low < high"),
    ({"domain": (0, None)}, "two fixed values"),
    ({"domain": (0, 1, 2)}, "two fixed values"),
    ({"domain": 5}, "two fixed values"),
    ({"domain": (0, np.inf)}, "`domain` is infinite"),
    ({"amplitude": 0}, "`amplitude` is 0. Pass a positive"),
    ({"amplitude": np.nan}, "`amplitude` is nan"),
    ({"amplitude": "1"}, "`amplitude` is '1'"),
    ({"amplitude": None}, "`amplitude` is None"),
    ({"amplitude": [1, 2]}, "scalar"),
    ({"amplitude": pm.HalfNormal.dist(1)}, "not part of this model"),
    ({"nu": 0}, "0 < nu <= 20"),
    ({"nu": 20.5}, "`nu` is 20.5"),
    ({"ls": -1}, "`ls` is -1"),
    ({"ls": np.inf}, "`ls` is inf"),
    ({"level": np.inf}, "`level` is inf"),
    ({"level": np.zeros(6)}, "scalar"),
    ({"anchor": [1, 2]}, "single value"),
    ({"anchor": np.nan}, "`anchor` is missing"),
    ({"anchor": pt.as_tensor(1.0)}, "fixed value"),
    ({"n_knots": 2}, "`n_knots` is 2"),
    ({"n_knots": 10_001}, "3 to 10,000"),
    ({"n_knots": 7.5}, "whole number"),
    ({"bounds": (1, 0)}, "lower < upper"),
    ({"bounds": (0, np.nan)}, "lower < upper"),
    ({"bounds": 0}, "two fixed numbers"),
    ({"constraint": "bounded"}, "needs at least one"),
    ({"constraint": "bounded", "bounds": (None, None)}, "needs at least one"),
    ({"bounds": (0, 1), "level": 0}, "`level` is 0.*sets its own level"),
    ({"bounds": (0, 1), "anchor": 0.5}, "`anchor` is 0.5.*an end of the domain"),
    ({"turn": 4}, "only a 'peak' or a 'valley'"),
    ({"constraint": "peak", "turn": 9}, "`turn` is 9.*inside the domain, 0.0 to 8.0"),
    ({"sharpness": 0}, "`sharpness` is 0"),
    ({"sharpness": 50, "plateaus": True}, "cannot be combined with `plateaus`"),
    ({"sharpness": 50, "bounds": (0, 1)}, "cannot be combined with `bounds`"),
    ({"plateaus": "yes"}, "`plateaus` is 'yes'"),
    ({"normalize": None}, "`normalize` is None"),
    ({"store": "no"}, "`store` is 'no'"),
    ({"dims": "car"}, "does not have"),
    ({"dims": ("a", "b")}, "one dimension"),
    ({"dims": "pair"}, "length 2, but `x` has 6 rows"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD_ARGUMENTS, ids=[m for _, m in BAD_ARGUMENTS])
def test_bad_argument_is_refused_and_leaves_the_model_alone(arguments, message):
    defaults = {"name": "f", "x": WHOLE, "constraint": "increasing", "amplitude": 1}
    with pm.Model(coords={"pair": [0, 1]}) as model, pytest.raises(ValueError, match=message):
        ps.ConstrainedGP(**defaults | arguments)
    assert not model.named_vars and list(model.coords) == ["pair"]


@pytest.mark.parametrize(
    ("argument", "make", "message"),
    [
        ("amplitude", lambda: pm.Normal("a", 0, 1), "starts at 0, outside its range"),
        ("amplitude", lambda: pm.HalfNormal("a", 1, shape=2), "must be a scalar"),
        ("amplitude", lambda: pm.Data("a", -1.0), "`amplitude` is -1"),
        ("nu", lambda: pm.Uniform("a", 1, 30), "uniform from 1 to 30"),
        ("ls", lambda: pm.Uniform("a", -1, 3), "uniform from -1 to 3"),
        ("turn", lambda: pm.Uniform("a", 0, 20), "inside the domain"),
        ("x", lambda: pm.Normal("a", shape=4), "`x` is random.*domain="),
        ("x", lambda: pm.Data("a", [0, 1, np.inf]), "infinite in row 2"),
        ("ls", lambda: ps.ConstrainedGP("g", WHOLE, "convex", amplitude=1)[0], "coefficients of"),
        ("level", lambda: pm.Normal("f"), "'f' already exists"),
        ("level", lambda: pm.Normal("f_turn"), "pass that variable as `turn`"),
    ],
)
def test_bad_variable_is_refused(argument, make, message):
    with pm.Model():
        arguments = {"x": WHOLE, "amplitude": 1, argument: make()}
        with pytest.raises(ValueError, match=message):
            ps.ConstrainedGP("f", constraint="peak", **arguments)


def test_curve_needs_a_model_but_its_distribution_does_not():
    with pytest.raises(TypeError, match=r"with pm\.Model"):
        ps.ConstrainedGP("f", WHOLE, "increasing", amplitude=1)
    assert ps.ConstrainedGP.dist("convex", amplitude=1, n_knots=9).ndim == 1
    with pytest.raises(ValueError, match="`amplitude` is -1"):
        ps.ConstrainedGP.dist("convex", amplitude=-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: ps.evaluate(2 * f, 1), "not a curve as ConstrainedGP returned it"),
        (lambda f: ps.evaluate(f[:2], 1), "not a curve"),
        (lambda f: ps.evaluate(pt.clip(f, 0, 1), 1), "not a curve"),
        (lambda f: ps.evaluate(f.astype("int64"), 1), "not a curve"),
        (lambda f: ps.evaluate(ps.evaluate(f, WHOLE, 1), 1), "not a curve"),
        (lambda f: ps.evaluate("f", 1), "`f` is a str"),
        (lambda f: ps.evaluate(f, 1, derivative=2), "`derivative` is 2.*Pass 0 or 1"),
        (lambda f: ps.evaluate(f, 1, derivative=-2), "`derivative` is -2"),
        (lambda f: ps.evaluate(f, 1, derivative=0.5), "`derivative` is 0.5"),
        (lambda f: ps.evaluate(f, []), "`x` is empty"),
        (lambda f: ps.evaluate(f, [1, np.nan]), "missing .* row 1"),
        (lambda f: ps.evaluate(f, np.ones((2, 2))), "one-dimensional"),
        (lambda f: ps.evaluate(f, DATES), "must be numeric"),
        (lambda f: ps.evaluate(f, pm.Normal.dist()), "not part of this model"),
    ],
)
def test_evaluate_refuses(call, message):
    with pm.Model():
        f = ps.ConstrainedGP("f", WHOLE, "increasing", amplitude=1)
        with pytest.raises(ValueError, match=message):
            call(f)


def test_evaluate_refuses_points_of_another_kind():
    with pytest.raises(ValueError, match="holds date values"):
        values_of(DATES, at=pt.as_tensor([1.0]))
    with pytest.raises(ValueError, match=r"'huge'.*not a level.*'none', 'low'"):
        values_of(pd.Categorical(LEVELS, LEVELS, ordered=True), at="huge")


def test_x_wholly_outside_the_domain_warns():
    with pytest.warns(UserWarning, match="No value of `x` lies in the domain"):
        values_of(WHOLE, domain=(100, 200))


@pytest.mark.parametrize(
    ("rows", "store", "stored"),
    [(20_000, None, True), (20_001, None, False), (20_001, True, True), (5, False, False)],
)
def test_store(rows, store, stored):
    with pm.Model() as model:
        ps.ConstrainedGP("f", np.arange(rows), "increasing", amplitude=1, store=store)
    assert ("f" in model.named_vars) == stored


def test_dims_and_nested_models_name_the_curve():
    with pm.Model(coords={"car": range(6)}) as model, pm.Model("sub"):
        ps.ConstrainedGP("f", WHOLE, "peak", amplitude=1, dims="car")
    assert [variable.name for variable in model.free_RVs] == ["sub::f_turn", "sub::f_coef"]
    assert tuple(model.named_vars_to_dims["sub::f"]) == ("car",)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (5_000_001, {}, "5,000,001 rows.*limit is 5,000,000"),
        (2001, {"by": np.arange(2001)}, "2,001 groups.*limit is 2,000"),
        (9, {"n_knots": 2001}, "with plateaus the limit is 2,000.*plateaus=False"),
    ],
)
def test_sizes_past_a_limit_are_refused(rows, options, message):
    x = np.arange(rows)
    with pm.Model(), pytest.raises(ValueError, match=message):
        ps.ConstrainedGP("f", x, "increasing", amplitude=1, **options)
    with pytest.raises(ValueError, match=message):
        ps.build_model(x, x, "increasing", **options)
