"""Curves inside larger models converge, and agree with plain PyMC under NUTS."""

import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import twin
from problems import PAPER, logarithm, sample, values
from twin import X, Y, scale

import pymc_shape as ps
from pymc_shape.sampler import blocks

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The data press hard"),
    pytest.mark.usefixtures("uncompiled"),
]
FURTHER = twin.shared_hyperparameters, twin.with_slopes, twin.anchored


@pytest.mark.parametrize(
    "build",
    [pytest.param(m, marks=[pytest.mark.exhaustive] * (m in FURTHER)) for m in twin.MODELS],
)
def test_agrees_with_a_dense_model_under_nuts(build):
    with pm.Model() as model:
        names = build(twin.ours, np.random.default_rng(0))
    found, expected = sample(model), twin.stored(build)
    dense.assert_converged(found, names)
    for name in names:
        assert dense.departure(values(found, name), expected[name]) < dense.LIMIT, name
    # Control: bands a quarter too wide would be noticed.
    curve = values(found, names[0])
    wide = 1.25 * curve - 0.25 * curve.mean(axis=(0, 1))
    assert dense.departure(wide, expected[names[0]]) > dense.LIMIT


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_beside_a_discrete_variable_and_missing_values():
    rng = np.random.default_rng(1)  # Stream 0 made the noise in Y, which `extra` would repeat.
    extra, y = rng.normal(size=X.size), np.where(np.arange(X.size) % 10, Y, np.nan)
    with pm.Model() as model:
        f = ps.ConstrainedGP(
            "f", X, "increasing", amplitude=5, level=pm.Normal("level", 2, 1), **PAPER
        )
        mean = f + 0.05 * pm.Bernoulli("on", 0.5) * extra
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)
    idata = sample(model)
    dense.assert_converged(idata, ["f", "level", "sigma", "y_unobserved"])
    assert 0.05 < values(idata, "on").mean() < 0.95
    assert abs(values(idata, "f").mean(axis=(0, 1)) - logarithm(X)).mean() < 0.2


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"target_accept": 0.9}, marks=pytest.mark.exhaustive)],
    ids=["paths", "trajectories"],
)
def test_more_curves_than_move_together(monkeypatch, options):
    """Each has its own data, and all share an amplitude and a level. Two blocks must match one."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 5)
    with pm.Model() as model:
        amplitude, level = scale("amplitude"), pm.Normal("level")
        curves = [
            ps.ConstrainedGP(
                f"f{i}", x, "increasing", amplitude=amplitude, n_knots=4, anchor=0, **PAPER
            )
            for i in range(7)
        ]
        y = rng.normal(np.outer(np.arange(7), x), 0.3)
        pm.Normal("y", level + pt.stack(curves), 0.3, observed=y)
    step = ps.CirculantESS(
        [model[f"f{i}_coef"] for i in range(7)] + [level] * (not options), model=model
    )
    split = sample(model, step=step, chains=2, **options)
    assert len(step.sampler.blocks) == 2
    monkeypatch.setattr(blocks, "CURVES_PER_BLOCK", 7)
    whole = sample(model, step=step, chains=2)
    for name in ("amplitude", "level", "f0", "f3", "f6"):
        assert dense.disagreement(values(split, name), values(whole, name)) < dense.LIMIT
    assert abs(values(split, "f6").mean(axis=(0, 1)) - 6 * x).max() < 0.6
    assert dense.error_in_mcse(np.log(values(split, "amplitude")), 1) > dense.LIMIT  # Its prior's.
