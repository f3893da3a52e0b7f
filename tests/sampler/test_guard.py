"""The moves sample the model's own density in any model, and the guard notices if they do not."""

import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from problems import QUIET, sample, simulate, values
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch import numba_funcify
from random_models import GAP, SHIFT, largest_gap, largest_shift, observe, random_model

import pymc_shape as ps
from pymc_shape.sampler.compile import claims, guard, priors

pytestmark = pytest.mark.usefixtures("uncompiled")
X, Y = simulate(lambda x: 2 * x, rows=30, noise=0.2)
CODES = np.arange(X.size) % 3


def curve(name="f", **options):
    return ps.ConstrainedGP(name, X, "increasing", **{"amplitude": 3, "n_knots": 4} | options)


def random_bound(key="amplitude", **options):
    with pm.Model() as model:
        value = pm.Uniform("a", 0, pm.LogNormal("top", 0, 0.5))
        observe(pm.Normal, "y", X.size, curve(**options, **{key: value}), 1)
    return model


def one_amplitude_bounds_another():
    with pm.Model() as model:
        a = pm.Uniform("a", 0, pm.LogNormal("top", 1, 0.5))
        mean = curve(amplitude=a) + curve("g", amplitude=pm.Uniform("b", 0, a), by=CODES)
        observe(pm.Normal, "y", X.size, mean, 1)
    return model


def reads_the_coefficients(**options):
    with pm.Model() as model:
        curve(amplitude=pm.LogNormal("amplitude", 0, 0.5), ls=0.4, **options)
        observe(pm.Normal, "y", 4, model["f_coef"].ravel()[:4], 0.1)
    return model


def ignore_transforms(monkeypatch):
    def parents(rvs, model):
        inputs = [source for rv in rvs for source in rv.owner.inputs]
        return set(ancestors(inputs, blockers=model.basic_RVs)) & set(model.free_RVs)

    monkeypatch.setattr(claims, "parents", parents)


def ignore_readers(monkeypatch):
    monkeypatch.setattr(priors, "_ignores_negatives", lambda *_: True)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


TRAPS = {
    "amplitude": pytest.param(random_bound, ignore_transforms, marks=pytest.mark.integration),
    "coefficients": (reads_the_coefficients, ignore_readers),
    "ls": slow(lambda: random_bound("ls"), ignore_transforms),
    "two kinds of curve": slow(one_amplitude_bounds_another, ignore_transforms),
}


@pytest.mark.parametrize(("build", "break_it"), TRAPS.values(), ids=TRAPS)
def test_a_term_that_the_moves_leave_out_is_caught_twice(build, break_it, monkeypatch):
    assert largest_gap(build()) < GAP
    break_it(monkeypatch)
    with pytest.raises(ValueError, match="compiled log density is not the model's own"):
        largest_gap(build())
    monkeypatch.setattr(guard.Guard, "check", lambda *_: None)
    assert largest_gap(build()) > 100 * GAP


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 7])
def test_the_amplitude_of_groups_may_have_a_random_bound(count):
    assert largest_gap(random_bound(by=np.arange(X.size) % count)) < GAP


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_move_keeps_the_density_of_a_random_model(seed):
    assert largest_gap(random_model(seed), seed, tune=3) < GAP


@pytest.mark.slow
def test_priors_with_random_bounds_keep_exact_draws_exact():
    shift, control = largest_shift(one_amplitude_bounds_another())
    assert shift < SHIFT < control


@pytest.mark.slow
def test_observed_coefficients_have_the_posterior_of_a_gaussian():
    model, seen = reads_the_coefficients(), np.array([-1, -2, -1.5, -0.5])
    pm.set_data({"y_seen": seen}, model=model)
    idata = sample(model, chains=2, tune=300, draws=500)
    unit, variances = (
        dense.correlation(4, 0.75, 0.4),
        values(idata, "amplitude")[..., None, None] ** 2,
    )
    precisions = np.linalg.inv(unit) / variances + np.eye(4) / 0.1**2
    errors = values(idata, "f_coef") - np.linalg.inv(precisions) @ seen / 0.1**2
    white = np.einsum("...ji,...j->...i", np.linalg.cholesky(precisions), errors)
    exact = np.random.default_rng(0).normal(size=(2, 5000, 4))
    assert dense.disagreement(white, exact) < dense.LIMIT < dense.disagreement(1.3 * white, exact)


class TwoFaced(Op):
    """Its numba form is not its Python form above `limit`."""

    __props__ = ("limit",)
    itypes = otypes = [pt.dvector]

    def __init__(self, limit):
        self.limit = limit

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0].copy()


@numba_funcify.register(TwoFaced)
def _(op, **_):
    import numba

    limit = op.limit
    return numba.njit(lambda x: x + 0.1 * (x > limit))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In this model")
@pytest.mark.parametrize("limit", [-np.inf, 10.0], ids=["at the start", "after tuning"])
def test_a_compiled_density_that_is_not_the_models_stops_the_run(limit):
    with pm.Model() as model:
        pm.Normal("y", TwoFaced(limit)(curve(level=pm.Normal("level", 0, 5))), 0.2, observed=Y + 12)
    made = []
    with pytest.raises(ValueError, match="compiled log density is not the model's own"):
        sample(model, tune=30, **QUIET | {"callback": lambda trace, draw: made.append(draw)})
    assert len(made) == (0 if limit < 0 else 30)


@pytest.mark.slow
def test_a_hazard_that_may_be_zero_passes_the_guard_and_has_a_gradient():
    """A trial that takes every knot below 0 leaves these events no density."""
    times = np.random.default_rng(0).weibull(2, 200)
    with pm.Model() as model:
        options = {"amplitude": 3, "n_knots": 6, "bounds": (0, None), "domain": (0, 3)}
        hazard = ps.ConstrainedGP("hazard", times, "increasing", **options)
        pm.Potential("survival", pt.log(hazard) - ps.evaluate(hazard, times, derivative=-1))
    step = ps.CirculantESS(model=model)
    found = ps.predict(sample(model, step=step), "hazard", [0.5, 1], derivative=-1)
    assert step.sampler.blocks[0].warmup.fitted is not None
    np.testing.assert_allclose(found.mean(("chain", "draw")), [0.25, 1], rtol=0.25)
