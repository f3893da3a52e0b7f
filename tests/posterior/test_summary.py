"""`summarize`, and bands that hold the whole curve."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest
from matplotlib.figure import Figure

import pymc_shape as ps
from pymc_shape.posterior import prediction

X = np.linspace(0, 1, 150)
DRAWN = "chain", "draw"


@pytest.fixture(scope="module")
def trace():
    with pm.Model():
        ps.ConstrainedGP("f", X, "smooth", amplitude=1, n_knots=20, ls=0.1)
        options = {"by": np.arange(X.size) % 2, "bounds": (0, 1), "n_knots": 5}
        ps.ConstrainedGP("g", X, "increasing", amplitude=1, **options)
        idata = pm.sample_prior_predictive(
            2000, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    idata["posterior"] = idata["prior"]
    return idata


@pytest.mark.parametrize(
    ("name", "x", "options"),
    [("f", None, {}), ("f", 0.3, {"derivative": 1}), ("g", X, {}), ("g", X, {"by": 1})],
)
def test_the_summary_is_that_of_the_draws(trace, name, x, options, monkeypatch):
    monkeypatch.setattr(prediction, "_BLOCK_SIZE", 20_000)
    found = ps.summarize(trace, name, x, prob=0.8, **options)
    draws = ps.predict(trace, name, x, **options)
    expected = draws.mean(DRAWN), draws.std(DRAWN), *draws.quantile([0.1, 0.9], DRAWN)
    for key, values in zip(("mean", "sd", "lower", "upper"), expected, strict=True):
        assert found[key].dims == values.dims
        np.testing.assert_allclose(found[key], values, atol=1e-12)


@pytest.mark.parametrize("name", ["f", "g"])
def test_a_simultaneous_band_holds_whole_curves_that_it_has_not_seen(trace, name, monkeypatch):
    monkeypatch.setattr(prediction, "_BLOCK_SIZE", 20_000)
    seen, fresh = (trace.isel(draw=slice(start, None, 2)) for start in (0, 1))
    curves = ps.predict(fresh, name, X)

    def held(band):
        return ((band.lower <= curves) & (curves <= band.upper)).all("x").mean(DRAWN)

    band = ps.summarize(seen, name, X, prob=0.8, simultaneous=True)
    assert (abs(held(band) - 0.8) < 4 * np.sqrt(2 * 0.8 * 0.2 / 1000)).all()
    if name == "f":
        assert held(ps.summarize(seen, name, X, prob=0.8)) < 0.6
    else:
        assert band.lower.min() >= 0 and band.upper.max() <= 1


def test_the_plot_draws_that_band(trace):
    ax = ps.plot_curve(trace, "f", simultaneous=True, ax=Figure().subplots())
    band = ps.summarize(trace, "f", ax.lines[0].get_xdata(), simultaneous=True)
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [drawn.min(), drawn.max()] == pytest.approx(
        [min(band.lower.values), max(band.upper.values)]
    )


def test_the_draws_at_all_points_are_never_held(trace, monkeypatch):
    monkeypatch.setattr(prediction, "_BLOCK_SIZE", 100_000)
    tracemalloc.start()
    ps.summarize(trace, "f", np.linspace(0, 1, 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 2000 / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prob": 95}, "`prob` is 95"),
        ({"simultaneous": "yes"}, "`simultaneous` is 'yes'"),
        ({"simultaneous": True, "noise": True}, "Drop one"),
        ({"hdi_prob": 0.9}, "`hdi_prob` is not a keyword.*prob"),
    ],
)
def test_a_bad_argument_is_refused(trace, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.summarize(trace, "f", **options)
