"""The trend finds where a noisy monotone curve changes."""

import numpy as np
import pytest

from pymc_shape.fitting.trend import fit_trend

EDGES = np.linspace(0, 1, 50)
T = np.linspace(0, 1, 200)
NOISE = np.random.default_rng(0).normal(0, 0.2, T.size)
PRECISIONS = np.full(T.size, 25.0)


def trend_of(truth, knots=EDGES, t=T):
    return fit_trend(t, truth(np.interp(t, EDGES, knots)) + NOISE, PRECISIONS, np.diff(knots))


@pytest.mark.parametrize("knots", [EDGES, np.expm1(5 * EDGES) / np.expm1(5)], ids=["even", "log"])
@pytest.mark.parametrize(
    "truth",
    [lambda x: 3 * x, lambda x: np.log1p(20 * x), lambda x: 3 * x**4, lambda x: 4 * x / (x + 0.3)],
    ids=["line", "log", "power", "Emax"],
)
def test_it_adds_up_to_a_curve_without_plateaus(truth, knots):
    trend, true = trend_of(truth, knots), truth(knots[1:]) / truth(1.0)
    assert trend.min() > 0 and trend.mean() == pytest.approx(1)
    assert abs(np.cumsum(trend) / trend.size - true).max() < 0.1


def test_a_plateau_keeps_hats_that_can_leave_it():
    trend = trend_of(lambda x: 15 * np.maximum(x - 0.5, 0))
    assert trend[:20].min() > 0.25 * trend.max()


def test_neither_end_is_favoured():
    y, widths = np.log1p(20 * T) + NOISE, np.diff(EDGES**2)
    mirrored = fit_trend(T, -y[::-1], PRECISIONS, widths[::-1])[::-1]
    np.testing.assert_allclose(mirrored, fit_trend(T, y, PRECISIONS, widths), rtol=1e-6)


@pytest.mark.parametrize("truth", [lambda x: 3 - 3 * np.exp(-15 * x), lambda x: np.exp(5 * x)])
def test_beyond_the_data_the_hats_neither_grow_nor_vanish(truth):
    trend = trend_of(truth, t=T / 3)
    last = trend[14:17].mean()
    assert np.all((trend[17:] > last / 2) & (trend[17:] < 2 * last))
