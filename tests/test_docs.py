"""The manual's code runs, its links lead somewhere, and the examples' helpers are right."""

import re
from functools import partial
from pathlib import Path

import agreement
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cars_data import read_cars
from paper import exact_hmc
from problems import logarithm, simulate

pytestmark = pytest.mark.usefixtures("uncompiled")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    traces, sample = [], partial(pm.sample, progressbar=False)

    def short(**options):
        traces.append(sample(**options | {"tune": 50, "draws": 50, "chains": 2, "cores": 1}))
        return traces[-1]

    short.__wrapped__ = pm.sample
    monkeypatch.setattr(pm, "sample", short)
    scope = {}
    for block in blocks(page):
        exec(block, scope)
    for idata in traces:
        assert idata["sample_stats"]["ellipse_accept"].mean() > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_cars_are_read_with_mileage_of_either_sign(tmp_path):
    table = pd.DataFrame({"price": np.arange(1.0, 31), "mileage": np.arange(30.0)})
    for sign, separator in ((1, ","), (-1, ";")):
        table.assign(mileage=sign * table.mileage).to_csv(tmp_path / "cars.csv", sep=separator)
        pd.testing.assert_frame_equal(read_cars(tmp_path / "cars.csv"), table)
    table.assign(price="cheap").to_csv(tmp_path / "cars.csv")
    with pytest.raises(SystemExit, match="'cheap' in data row 1"):
        read_cars(tmp_path / "cars.csv")


def test_the_exact_hmc_baseline_fits_a_monotone_curve():
    x, y = simulate()
    draws = np.array(list(exact_hmc.gibbs(x, y, "increasing", 300, np.random.default_rng(0))))
    assert np.diff(draws).min() > -1e-12
    assert abs(draws[100:].mean(axis=0) - logarithm(x)).mean() < 0.1


def test_the_study_of_agreement_sees_a_shift_and_a_change_of_spread():
    first, second = np.random.default_rng(0).normal(size=(2, 4, 1000, 3))
    assert agreement.largest_gap(first, second) < agreement.LIMIT
    for wrong in (second + np.array([0, 0, 0.2]), 1.25 * second):
        assert agreement.largest_gap(first, wrong) > agreement.LIMIT
