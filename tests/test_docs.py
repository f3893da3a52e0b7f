"""The manual's code runs, its links lead somewhere, and the examples' helpers are right."""

import inspect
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

import pymc_shape as ps

pytestmark = pytest.mark.usefixtures("uncompiled")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def is_from_our_steps(value):
    is_trace = type(value).__name__ in ("DataTree", "InferenceData")
    return is_trace and "sample_stats" in value and "ellipse_accept" in value["sample_stats"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    if page.name == "bambi.md":
        pytest.importorskip("bambi", "0.21", reason="Needs the `bambi` extra, and so PyMC 6.")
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
    ours = [idata for idata in (*traces, *scope.values()) if is_from_our_steps(idata)]
    assert ours and all(idata["sample_stats"]["ellipse_accept"].mean() > 0 for idata in ours)
    if page.name == "how-to.md":
        order = np.argsort(scope["x"])
        steep = scope["steep"]["posterior"]["steep"].values[..., order]
        assert (np.diff(steep) / np.diff(scope["x"][order])).min() > 0.5 - 1e-9
        ends = scope["pinned"]["posterior"]["ends"]
        np.testing.assert_allclose(ends, np.broadcast_to([0, 3], ends.shape), atol=1e-12)
        for trace in ("joint", "cut"):
            assert scope[trace]["posterior"]["gain"].mean() == pytest.approx(2, abs=0.3)


def public_functions():
    for name in ps.__all__:
        found = getattr(ps, name)
        yield (
            name,
            found,
            found.__new__
            if name.startswith("Constrained")
            else found.__init__
            if isinstance(found, type)
            else found,
        )


@pytest.mark.parametrize(("name", "public", "function"), [*public_functions()], ids=ps.__all__)
def test_the_api_page_and_the_docstrings_have_every_argument(name, public, function):
    """The page gives each signature as it is, and the docstring describes each argument."""
    hidden = {"self", "cls", "initial_point", "compile_kwargs", "blocked"}  # PyMC passes the last.
    kept = [p for p in inspect.signature(function).parameters.values() if p.name not in hidden]
    signature = inspect.Signature([p.replace(annotation=p.empty) for p in kept])
    page = " ".join((ROOT / "docs" / "api.md").read_text(encoding="utf-8").split())
    assert name + str(signature).replace("'", '"') in page
    described = ps.fit.__doc__ if name == "build_model" else public.__doc__
    entries = re.findall(r"^ *\**([\w, ]+?)(?: : .*)?$", described.split("Parameters")[1], re.M)
    assert {p.name for p in kept} <= {word for entry in entries for word in entry.split(", ")}


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target in re.findall(r"\]\((?!http)([^)]+)", page.read_text(encoding="utf-8")):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), target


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
