"""A curve beside other plugins and habits of PyMC's users: the right answer, or a loud refusal."""

import importlib.util
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from problems import PAPER, regression, sample, sample_briefly, simulate, values
from processes import run_python
from pymc.model.transform.conditioning import change_value_transforms
from pymc.step_methods import STEP_METHODS, CompoundStep
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.tensor.optimize import root
from scipy import special

import pymc_shape as ps
from pymc_shape.sampler.compile import programs

pytestmark = pytest.mark.usefixtures("uncompiled")
X, Y = simulate(lambda x: 2 * x, rows=100, noise=0.2)


def needs(package):
    missing = not importlib.util.find_spec(package)
    return pytest.mark.skipif(missing, reason=f"{package} is not installed.")


def curve(x=X, **options):
    options = {"amplitude": 3, "n_knots": 10, "store": False} | PAPER | options
    return ps.ConstrainedGP("f", x, "increasing", level=pm.Normal("level", 0, 5), **options)


def line(x=X, y=Y, **options):
    with pm.Model() as model:
        pm.Normal("y", curve(x, **options), 0.2, observed=y)
    return model


class Holder(BlockedStep):
    """A plugin's step, which alone knows that variables named "held" must stay where they are."""

    name, stats_dtypes_shapes = "holder", {"holds": (bool, [])}

    def __init__(self, vars, model=None, **_):
        self.vars = [pm.modelcontext(model).rvs_to_values.get(v, v) for v in vars]

    def step(self, point):
        return point, [{"holds": True}]

    @staticmethod
    def competence(var, has_grad):
        return Competence.IDEAL if var.name.startswith("held") else Competence.INCOMPATIBLE


@pytest.mark.slow
@pytest.mark.parametrize("how", ["registered", "explicit", "explicit beside ours", "no step"])
def test_another_plugins_variables_never_move(how):
    with pm.Model() as model:
        held = [pm.Flat("held_vector", shape=2), pm.Flat("held_scalar"), pm.Flat("held_scale")]
        f = curve(amplitude=3 + held[2] ** 2)
        pm.Normal("y", f + held[0][(X > 0.5) * 1] + held[1], 0.2, observed=Y)
        if how == "no step":  # As in a user's own loop, which holds whatever it does not move.
            step, point = ps.CirculantESS([model["f_coef"], model["level"]]), model.initial_point()
            for _ in range(30):
                point = step.step(point)[0]
            assert not any(point[v.name].any() for v in held)
            return
        steps = {"registered": None, "explicit": [Holder(held)]}.get(how, [])
        if steps == []:
            steps = [ps.CirculantESS(), ps.DurbinMetropolis(), Holder(held)]
    STEP_METHODS.extend([Holder] * (how == "registered"))
    try:
        idata = sample_briefly(model, step=steps)
    finally:
        STEP_METHODS[:] = [step for step in STEP_METHODS if step is not Holder]
    assert not any(values(idata, v.name).any() for v in held)
    assert values(idata, "level").mean() == pytest.approx(Y.mean(), abs=0.05)


def test_a_subclass_of_our_step_is_no_stranger():
    class Mine(ps.CirculantESS):
        pass

    model = regression(X, Y)
    assert np.ptp(values(sample_briefly(model, step=Mine(model=model)), "sigma")) > 0


@pytest.mark.exhaustive
@needs("pymc_bart")
def test_beside_bart_imported_first():
    run_python("""
import pymc_bart as pmb
import numpy as np, pymc as pm, pymc_shape as ps
from problems import PAPER, sample, simulate, values

X, Y = simulate(lambda x: 2 * x, rows=100, noise=0.2)

def curve():
    options = {"amplitude": 3, "n_knots": 10, "store": False} | PAPER
    return ps.ConstrainedGP("f", X, "increasing", level=pm.Normal("level", 0, 5), **options)

z = np.random.default_rng(1).random((100, 2))
y = Y + np.sin(6 * z[:, 0])
with pm.Model() as model:
    mean = curve() + pmb.BART("trees", z, y, m=20)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)
    idata = sample(model, chains=1, tune=500, draws=500)
assert "ellipse_sweeps" in idata["sample_stats"]
assert values(idata, "sigma").mean() < 0.3, values(idata, "sigma").mean()
""")


def imputed():
    seen = np.ma.masked_invalid([0.0, np.nan, 1.0, np.nan])
    with pytest.warns(pm.exceptions.ImputationWarning):
        return pm.Gamma("v", 3, 2, observed=seen + 1)[1]


def ordered():
    start = {"transform": pm.distributions.transforms.ordered, "initval": [-1, 1]}
    return pm.Normal("v", shape=2, **start)[1]


def cholesky():
    sd = pm.Gamma.dist(8, 4, shape=2)
    return pm.LKJCholeskyCov("v", n=2, eta=2, sd_dist=sd, compute_corr=False)[0]


# name: (makes the variable and returns a scalar function of it, that function's prior mean)
KINDS = {
    "simplex": (lambda: pm.Dirichlet("v", [2, 3, 5])[0], 0.2),
    "ordered": (ordered, 1 / np.sqrt(np.pi)),
    "Cholesky": (cholesky, 2),
    "zero-sum": (lambda: pm.ZeroSumNormal("v", shape=3)[0] ** 2, 2 / 3),
    "interval": (lambda: pm.Triangular("v", -1, 5, 2), 2),
    "log odds": (lambda: pm.Beta("v", 2, 6), 0.25),
    "circular": (lambda: pt.cos(pm.VonMises("v", 0, 0.5)), special.i1(0.5) / special.i0(0.5)),
    "circular vector": (
        lambda: pt.cos(pm.VonMises("v", 0, 0.5, shape=2)[0]),
        special.i1(0.5) / special.i0(0.5),
    ),
    "discrete": (lambda: pm.Bernoulli("v", 0.3), 0.3),
    "imputed": (imputed, 1.5),
}


SCALARS = ["interval", "log odds", "circular", "discrete"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scalars", [True, pytest.param(False, marks=pytest.mark.exhaustive)], ids=["scalars", "vectors"]
)
def test_each_kind_of_variable_keeps_its_marginal(scalars):
    """It shifts the mean, but a flat level absorbs any shift, so its posterior is its prior."""
    kinds = [kind for kind in KINDS if (kind in SCALARS) == scalars]
    with pm.Model() as model:
        mean = ps.ConstrainedGP(
            "f", X, "increasing", amplitude=3, n_knots=10, level=pm.Flat("level"), **PAPER
        )
        for kind in kinds:
            with pm.Model(kind):
                mean += 0.02 * pm.Deterministic("shift", KINDS[kind][0]())
        pm.Normal("y", mean, 0.2, observed=Y)
        step = pm.Metropolis([model["circular::v" if scalars else "circular vector::v"]])
    idata = sample(model, chains=2, tune=400, draws=1000, step=step)
    for kind in kinds:
        draws, expected = values(idata, f"{kind}::shift"), KINDS[kind][1]
        assert dense.error_in_mcse(draws, expected) < dense.LIMIT, kind
        assert dense.error_in_mcse(draws, expected + 0.4) > dense.LIMIT, kind
    dense.assert_converged(idata, ["f"])


def test_a_periodic_variable_is_never_ours():
    with pm.Model() as model:
        angle = pm.VonMises("angle", 0, 0.5)
        curve(amplitude=2 + pt.cos(pm.VonMises("phase", 0, 0.5)))
        with pytest.raises(ValueError, match=r"'angle'.*periodic"):
            ps.CirculantESS([model["f_coef"], angle])
    chosen = pm.sampling.mcmc.assign_step_methods(model)[1]
    assert {model.values_to_rvs[v].name for v in chosen[pm.NUTS]} == {"angle", "phase"}


class Wrapped(pm.distributions.transforms.LogTransform):
    """A user's own transform, which repeats itself after `period`."""

    def __init__(self, period):
        self.period = period

    def backward(self, value, *inputs):
        return pt.exp(value - self.period * pt.round(value / self.period))


@pytest.mark.parametrize(("period", "ours"), [(1e9, True), (360.0, False)])
def test_a_users_transform_is_put_to_the_test(period, ours):
    with pm.Model() as model:
        curve(amplitude=pm.HalfNormal("amplitude", default_transform=Wrapped(period)))
    assert (ps.DurbinMetropolis in pm.sampling.mcmc.assign_step_methods(model)[1]) == ours


class Shift(Op):
    """Instances compare equal whatever they add."""

    __props__ = ()
    itypes = otypes = [pt.dvector]

    def __init__(self, by):
        self.by = by

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] + self.by


def shift_by_root(f, by):
    scale, unknown = pm.Normal("scale", 1, 1e-3), pt.dscalar()
    solved = root(unknown / by - scale, unknown)[0]
    return f + graph_replace(solved, {unknown: pt.ones((), "float64")})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In this model")
@pytest.mark.parametrize(
    "shifted",
    [lambda f, by: Shift(by)(f), pytest.param(shift_by_root, marks=pytest.mark.exhaustive)],
    ids=["Op", "root"],
)
def test_models_that_differ_only_inside_an_op_get_their_own_density(shifted):
    for by in (5.0, 7.0):
        with pm.Model() as model:
            pm.Normal("y", shifted(curve(n_knots=3), by), 0.2, observed=Y)
        idata = sample(model, chains=1, tune=12, draws=10, circulant_ess={"sweeps": 2})
        assert values(idata, "level").mean() == pytest.approx(Y.mean() - by, abs=0.3)


def stepper(model):
    steps = [ps.CirculantESS(model=model, rng=0), ps.DurbinMetropolis(model=model, rng=1)]
    return CompoundStep(steps)


def run(step, point, draws):
    points = [point]
    for _ in range(draws):
        points.append(step.step(points[-1])[0])
    return points[1:]


@pytest.mark.integration
@pytest.mark.parametrize("protocol", [4, 5])
@pytest.mark.parametrize("tuned", [30, 100])
def test_a_pickled_sampling_state_resumes_the_same_chain(protocol, tuned):
    model = regression(X, Y, plateaus=True, learn=["ls"])
    step, resumed = stepper(model), stepper(model)
    point = run(step, model.initial_point(0), tuned)[-1]
    resumed.sampling_state = pickle.loads(pickle.dumps(step.sampling_state, protocol))
    point["level"] = point["level"] + 0.01  # As another step might.
    np.testing.assert_equal(run(resumed, point, 150), run(step, point, 150))


@pytest.mark.slow
@pytest.mark.parametrize("change", ["y", "ls"])
def test_set_data_between_two_calls_of_a_step(change):
    with pm.Model() as model:
        f = curve(amplitude=pm.HalfNormal("amplitude", 3), ls=pm.Data("ls", 5.0))
        pm.Normal("y", f, 0.2, observed=pm.Data("seen", Y))
    step = stepper(model)
    point = run(step, model.initial_point(0), 200)[-1]
    step.stop_tuning()
    point = run(step, point, 5)[-1]
    pm.set_data({"seen": Y + 0.1} if change == "y" else {"ls": 0.05}, model=model)
    points, expected = run(step, point, 2000)[200:], sample(model)
    for name in ("level", "f_coef"):
        found = np.array([[point[name] for point in points]])
        assert dense.disagreement(found, values(expected, name)) < dense.LIMIT


@pytest.mark.slow
@needs("pymc_extras")
def test_pymc_extras_optimisers_are_refused():
    run_python("""
import pymc_extras as pmx, pytest
from problems import regression, simulate

X, Y = simulate(lambda x: 2 * x, rows=100, noise=0.2)

for engine in (pmx.find_MAP, pmx.fit_laplace):
    with regression(X, Y, plateaus=True), pytest.raises(ValueError, match="pymc-extras.*for_nuts"):
        engine(progressbar=False)
""")


def test_a_transform_on_the_coefficients_is_refused():
    class Log(pm.distributions.transforms.LogTransform):
        def log_jac_det(self, value, *inputs):
            return value.sum(-1)

    with pytest.raises(ValueError, match="'f_coef' has the transform Log"):
        sample_briefly(change_value_transforms(line(), {"f_coef": Log()}))


def prior(**options):
    return ps.ConstrainedGP.dist("increasing", amplitude=1, n_knots=5, **options)


HIDDEN = {
    "dist": lambda: pm.CustomDist("mine", dist=lambda size: prior(), signature="->(n)"),
    "logp": lambda: pm.CustomDist("mine", logp=lambda v: pm.logp(prior(), v), shape=5),
}


@pytest.mark.parametrize("make", HIDDEN.values(), ids=HIDDEN)
def test_coefficients_that_our_steps_cannot_take_warn_by_name(make):
    with pm.Model() as model:
        make()
    with pytest.warns(UserWarning, match="'mine' holds ConstrainedGP coefficients"):
        pm.sampling.mcmc.assign_step_methods(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In this model")
@pytest.mark.parametrize("slow_path", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_two_threads_sample_at_once(slow_path):
    def build(by):
        with pm.Model() as model:
            f = curve()
            pm.Normal(
                "y", pt.tanh(f / 50) * 50 if not slow_path else Shift(0)(f), 0.2, observed=Y + by
            )
        return model

    def draws(model):
        return values(sample_briefly(model, chains=1), "f_coef")

    models, interval = [build(by) for by in (0.25, 4.0)], sys.getswitchinterval()
    programs._memory.clear()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(draws, models))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, [draws(model) for model in models])


@pytest.mark.slow
def test_data_get_pytensors_stabilising_rewrites():
    with pm.Model() as model:
        f, scores = curve(), pm.Data("scores", np.array([36.0, 40, 800]))
        pm.Normal("y", f, 0.2, observed=Y)
        pm.Potential("misses", pt.log(1 - pt.sigmoid(scores)).sum() * pt.tanh(f[0]) ** 2 / 1e9)
        pm.Potential("either", pt.log(pt.exp(scores[2]) + pt.exp(f[0])))
    assert values(sample_briefly(model), "level").mean() == pytest.approx(Y.mean(), abs=0.05)
