"""Writes the missing saved traces for the installed PyMC: `python tests/data/write_trace.py`.

The files in this folder stand for traces that users already have. When the record's format
changes, keep them and add new ones.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_shape as ps
from pymc_shape.model.record import FORMAT_VERSION

DATES = pd.Series(pd.date_range("2024-03-01", periods=6, freq="10D", tz="Europe/Oslo"), name="day")
GRADES = pd.Categorical(["c", "a", "b", "b", "c", "a"], ["c", "b", "a"], ordered=True)
NUMBERS = np.array([0.5, 1, 2, 4, 7, 9])
DOSES = np.array([0, 0.01, 0.1, 1, 10, 100])
CURVES = {1: {"growth": DATES, "grade": GRADES, "hump": NUMBERS}}  # For each format.
CURVES[2] = CURVES[1] | {"dose": DOSES, "bend": DATES, "spike": DOSES}
SITES = ["north", "south", "north", "east", "south", "north"]


def lone_curves():
    small = {"amplitude": 1, "n_knots": 5}
    return (
        ps.ConstrainedGP("growth", DATES, "increasing", level=pm.Normal("level"), **small)
        + ps.ConstrainedGP("grade", GRADES, "decreasing", bounds=(0, 1), **small)
        + ps.ConstrainedGP("hump", NUMBERS, "peak", anchor=1, plateaus=True, **small)
        + ps.ConstrainedGP("dose", DOSES, "increasing", knots="auto", **small)
        + ps.ConstrainedGP("bend", DATES, "convex", knots=DATES[[0, 1, 5]], amplitude=1)
        + ps.ConstrainedGP("spike", DOSES, "peak", knots=DOSES, amplitude=1)
    )


def groups():
    small = {"amplitude": 1, "n_knots": 5, "by": SITES}
    pooled = {"plateaus": True, "group_amplitude": 0.5, "level": pm.Normal("level", shape=3)}
    rising = ps.ConstrainedGP("pooled", NUMBERS, "increasing", **small | pooled)
    return rising + ps.ConstrainedGP("humps", NUMBERS, "peak", **small)


if __name__ == "__main__":
    for curves, suffix in ((lone_curves, ""), (groups, "_groups")):
        path = Path(__file__).parent / f"version{FORMAT_VERSION}{suffix}_pymc{pm.__version__[0]}.nc"
        if not path.exists():
            with pm.Model():
                pm.Normal("y", curves(), 1, observed=[0, 0.2, 1, 1.5, 1.4, 2])
                idata = pm.sample(3, tune=50, chains=2, cores=1, random_seed=1)
            del idata["sample_stats"]
            idata.to_netcdf(path)
