"""Traces in netCDF files: from either PyMC, in a new process, and with records gone wrong."""

import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from data.write_trace import CURVES, NUMBERS, SITES
from handmade import dataset, from_groups, random_trace
from matplotlib.figure import Figure

import pymc_shape as ps
from pymc_shape.model.record import _FIELDS, FORMAT_VERSION

DATA = Path(__file__).parents[1] / "data"

NEW_PROCESS = """
import pickle, sys
import arviz as az, numpy as np, pymc

import pymc_shape as ps

def refuse(*args, **kwargs):
    raise AssertionError("Loading unpickled something.")

saved = pickle.load, pickle.loads
pickle.load = pickle.loads = refuse
idata = az.from_netcdf("trace.nc")
idata["posterior"].load(), idata["constant_data"].load()
pickle.load, pickle.loads = saved

np.save("predicted.npy", ps.predict(idata, "f", response=True))
np.save("inverted.npy", ps.invert(idata, "f", fraction=0.5))
import matplotlib
matplotlib.use("agg")
ps.plot_curve(idata, "f").figure.savefig("curve.png")
"""


@pytest.mark.integration
def test_saved_trace_works_in_a_new_process_without_the_model(tmp_path):
    x = pd.Series(pd.date_range("2024-01-01", periods=9, tz="Asia/Tokyo"), name="día")
    idata = random_trace(x, ("decreasing", "convex"), link="log")[1]
    idata.to_netcdf(tmp_path / "trace.nc")
    subprocess.run([sys.executable, "-c", NEW_PROCESS], cwd=tmp_path, check=True)
    predicted, inverted = (np.load(tmp_path / f"{name}.npy") for name in ("predicted", "inverted"))
    np.testing.assert_array_equal(predicted, ps.predict(idata, "f", response=True))
    np.testing.assert_array_equal(inverted, ps.invert(idata, "f", fraction=0.5))
    assert (tmp_path / "curve.png").stat().st_size


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_every_format_give_the_curves_that_were_sampled(version, writer):
    idata = az.from_netcdf(DATA / f"version{version}_{writer}.nc")
    assert json.loads(idata["constant_data"]["hump_curve_json"].item())["format_version"] == version
    for name, x in CURVES[version].items():
        np.testing.assert_allclose(ps.predict(idata, name, x), idata["posterior"][name], atol=1e-12)
        ps.plot_curve(idata, name, ax=Figure().subplots())
    assert ps.invert(idata, "growth", fraction=0.5).dtype.kind == "M"
    assert ps.invert(idata, "grade", fraction=1).isin(["b", "a"]).all()
    thinned = ps.predict(idata.isel(draw=slice(None, None, 2)), "hump")
    assert thinned.identical(ps.predict(idata, "hump").isel(draw=[0, 2]))


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
@pytest.mark.parametrize("name", ["pooled", "humps"])
def test_files_with_groups_give_the_curves_that_were_sampled(name, writer):
    idata = az.from_netcdf(DATA / f"version2_groups_{writer}.nc")
    for row, (x, site) in enumerate(zip(NUMBERS, SITES, strict=True)):
        found = ps.predict(idata, name, x, by=site)
        np.testing.assert_allclose(found, idata["posterior"][name][..., row], atol=1e-12)
    ps.plot_curve(idata, name, shared=name == "pooled", ax=Figure().subplots())


def with_record(change):
    """A trace whose record's text has gone through `change`."""
    idata = random_trace([0, 1, 2], "increasing")[1]
    constants = dataset(idata, "constant_data")
    constants = constants.assign_coords(f_curve_json=[change(constants["f_curve_json"].item())])
    return from_groups(posterior=dataset(idata, "posterior"), constant_data=constants)


def replacing(**fields):
    return lambda text: json.dumps(json.loads(text) | fields)


def test_unknown_format_version_is_refused():
    with pytest.raises(ValueError, match=r"format version 3.*only 1 and 2. Upgrade"):
        ps.predict(with_record(replacing(format_version=3, shape=None)), "f")


@pytest.mark.parametrize("part", ["{", '"shape":{', '"axis":{'])
def test_field_from_a_later_release_is_refused_and_not_ignored(part):
    with pytest.raises(ValueError, match=r"the fields \['novelty'\].*Upgrade"):
        ps.predict(with_record(lambda text: text.replace(part, part + '"novelty":1,', 1)), "f")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:100],
        lambda text: "[]",
        replacing(domain=[2, 0]),
        replacing(moments=[[0, 0, 0, 0]]),
        replacing(knots=[0, 1, 2]),
        replacing(knots=[0, 0.1, 0.3, 0.2, 1, 1.5, 2]),
        replacing(knots=[0, 0.1, 0.2, 0.3, 1, 1.5, 3]),
        replacing(knots="auto"),
        replacing(link="cauchit"),
        replacing(shape={"constraint": ["wiggly"]}),
        replacing(level=None),
        replacing(coefficients=3),
        replacing(turn=0.5),
    ],
)
def test_damaged_record_is_refused(change):
    with pytest.raises(ValueError, match="record of the curve 'f' is damaged"):
        ps.predict(with_record(change), "f")


def test_every_field_of_the_record_is_documented():
    constants = random_trace([0, 1, 2], "increasing")[1]["constant_data"]
    fields = json.loads(constants["f_curve_json"].item())
    page = (DATA.parents[1] / "docs" / "saved-traces.md").read_text(encoding="utf-8")
    keys = (*_FIELDS, *fields["shape"], *fields["axis"])
    assert not [key for key in keys if f"`{key}`" not in page]
