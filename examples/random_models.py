"""Small models made from seeds, and two checks that the steps sample them exactly (40 minutes).

`largest_gap` compares the density that each kind of move keeps with the model's own.
`largest_shift` starts from exact draws, as Geweke's test does: parameters and data from the prior
must still look so after some steps. Its control gives the steps the wrong data. That must be
caught in most models; in a few, the data say too little for it to show.
"""

import argparse
import logging
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pymc as pm
import pytensor
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep
from pytensor.compile.mode import Mode
from scipy import stats

import pymc_shape as ps
from pymc_shape.sampler.compile import native, programs
from pymc_shape.sampler.compile.density import values_of
from pymc_shape.sampler.mcmc.state import log_posterior

GAP, SHIFT = 1e-5, 4.8  # The limits, in log density and in standard errors.
ROWS = 12
PLAIN = Mode("py", "fast_compile").including("local_check_parameter_to_ninf_switch")
SHAPES = [
    *((name, None) for name in ("increasing", "decreasing", "convex", "peak", "smooth")),
    (("increasing", "concave"), None),
    (("decreasing", "convex"), (-1, None)),
    ("increasing", (-1, None)),
    ("valley", (None, 1)),
    ("decreasing", (-2, 2)),
    ("bounded", (-2, 2)),
]


class Maker:
    """Adds variables to the current model. Any positive one may be used again, in any role."""

    def __init__(self, seed):
        self.rng, self.made = np.random.default_rng(seed), []
        self.groups = (3, 7)[seed % 2]  # Paths move a few, and trajectories more.

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def variable(self, depth=0):
        """Near 1, with a prior whose parameters or bounds may be random too."""
        if self.made and self.chance(0.3):
            return self.pick(*self.made)
        other = self.variable(depth + 1) if depth < 2 and self.chance(0.5) else 1.0
        name = f"v{len(self.made)}"
        make = self.pick(
            lambda: pm.LogNormal(name, pm.math.log(other), 0.3),
            lambda: pm.Gamma(name, 10, 10 / other),
            lambda: pm.Uniform(name, 0.5 * other, 1.6 * other),
            lambda: pm.TruncatedNormal(name, 1, 0.5, lower=0.5 * other),
        )
        self.made.append(make())
        return self.made[-1]

    def scale(self, typical, probability):
        return typical * self.variable() if self.chance(probability) else typical

    def curve(self, name):
        constraint, bounds = self.pick(*SHAPES)
        plateaus = constraint != "smooth" and self.chance(0.6)
        learns = bounds is None or None in bounds  # Two bounds tilt the hyperparameters' priors.
        options = {"amplitude": self.scale(2, 0.9 * learns), "ls": self.scale(0.4, 0.4 * learns)}
        options |= {"nu": self.scale(1, 0.2 * learns), "bounds": bounds, "plateaus": plateaus}
        if self.chance(0.3):
            options["by"] = np.arange(ROWS) % self.groups
            if self.chance(0.5):
                options["group_amplitude"] = self.scale(1, 0.7)
        if bounds is None and self.chance(0.7):
            shape = (self.groups,) if "by" in options else ()
            options["level"] = pm.Normal(f"{name}_level", 0, self.scale(1, 0.3), shape=shape)
        x = self.rng.random(ROWS) ** self.pick(1, 3)
        if self.chance(0.15):
            x = pm.Normal(f"{name}_x", x, 0.05)
        return ps.ConstrainedGP(name, x, constraint, n_knots=4, domain=(0, 1), **options)


def observe(distribution, name, shape, *parameters, **keywords):
    seen = pm.Data(f"{name}_seen", np.zeros(shape))
    distribution(name, *parameters, **keywords, observed=seen)


def random_model(seed):
    make = Maker(seed)
    with pm.Model() as model:
        mean = make.curve("f") + (make.curve("g") if make.chance(0.35) else 0)
        if make.chance(0.3):
            mean += make.rng.normal(size=(ROWS, 2)) @ pm.Normal("slopes", shape=2)
        if make.chance(0.3):
            mean += make.variable() * make.rng.normal(size=ROWS)
        if make.chance(0.7):
            observe(pm.Normal, "y", ROWS, mean, make.scale(1.5, 0.7))
        else:
            observe(pm.StudentT, "y", ROWS, nu=5, mu=mean, sigma=make.scale(1.5, 0.7))
        if make.chance(0.25):
            read = model[make.pick(*(name for name in model.named_vars if name.endswith("coef")))]
            observe(pm.Normal, "read", 2, read.ravel()[1:3], 1.5)
    return model


def prior_points(model, count, rng):
    """Draws of every variable, each as a point and the data that go with it."""
    names = [rv.name for rv in model.basic_RVs]
    found = pm.sample_prior_predictive(count, model, names, rng, return_inferencedata=False)
    values = [
        transform.forward(rv, *rv.owner.inputs)
        if (transform := model.rvs_to_transforms[rv])
        else rv
        for rv in model.free_RVs
    ]
    forward = pytensor.function(model.free_RVs, values, mode=PLAIN)
    for i in range(count):
        drawn = forward(*(found[rv.name][i] for rv in model.free_RVs))
        point = dict(zip((v.name for v in model.value_vars), drawn, strict=True))
        yield point, {f"{rv.name}_seen": found[rv.name][i] for rv in model.observed_RVs}


def tuned_step(model, point, draws, rng):
    """The steps that pm.sample would assign, once their guard has passed and they have tuned."""
    options = {"step_kwargs": {"circulant_ess": {"sweeps": 1}}, "initial_point": point}
    steps = instantiate_steppers(model, *assign_step_methods(model), **options)
    step = CompoundStep(steps if isinstance(steps, list) else [steps])
    step.set_rng(rng) if hasattr(step, "set_rng") else step.setup_chain(rng, draws, 0)
    for draw in range(draws + 1):
        if draw == draws:
            step.stop_tuning()
        point = step.step(point)[0]
    return step, point


class Uncompiled(native.Interpreted):
    def __init__(self, inputs, n_variables, outputs):
        self.function = pytensor.function(inputs, outputs, mode=PLAIN, on_unused_input="ignore")


@contextmanager
def without_compiling():
    """For a few moves, Python runs a model in far less time than numba takes to compile it."""
    with mock.patch.multiple(programs, Compiled=Uncompiled, _memory={}):
        yield


def largest_gap(model, seed=0, tune=0):
    """Between the changes in the density that a move stores and in the model's own."""
    rng, gaps = np.random.default_rng(seed), []
    point, data = next(prior_points(model, 1, rng))
    pm.set_data(data, model=model)
    logp = model.compile_logp(mode=PLAIN)
    with without_compiling():
        step, point = tuned_step(model, point, tune, rng)
    for host in (each for each in step.methods if getattr(each, "sampler", None)):
        sampler, _, _, loaded = host._prepared
        x = np.hstack([np.ravel(point[name]) for name in sampler.places])
        for block in sampler.blocks:
            kinds = [name for name, used in block.moves._asdict().items() if used]
            offsets = []
            for moves in ({}, *({kind: True} for kind in 2 * kinds)):
                x = block._run(x, loaded.log_density, type(block.moves)(**moves), 0.0, 1, 1, rng)[
                    0
                ][0]
                stored = log_posterior(block.block.state, block.block.layout)
                offsets.append(stored - logp(values_of(sampler.places, x)))
            gaps.append(np.ptp(offsets))
        loaded.raise_errors()
    return np.max(gaps)


def largest_shift(model, seed=0, count=300, steps=3):
    """In standard errors, over the entries' ranks and spreads and the density; and a control's."""
    rng = np.random.default_rng(seed)
    (point, data), *starts = prior_points(model, 1 + count, rng)
    pm.set_data(data, model=model)
    step, logp = tuned_step(model, point, 100, rng)[0], model.compile_logp(mode=PLAIN)

    def shift(starts, factor):
        pairs = []
        for start, data in starts:
            pm.set_data({name: factor * values for name, values in data.items()}, model=model)
            end = start
            for _ in range(steps):
                end = step.step(end)[0]
            pairs.append(
                [np.hstack([logp(p), *(p[k].ravel() for k in start)]) for p in (start, end)]
            )
        ranks = stats.rankdata(np.vstack(pairs), axis=0).reshape(np.shape(pairs)) / len(pairs) - 1
        change = np.diff(np.dstack([ranks, abs(ranks)]), axis=1)[:, 0]
        return np.max(abs(change.mean(axis=0)) / (stats.sem(change) + 1e-12))

    return shift(starts, 1), shift(starts[: count // 3], 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaps", type=int, default=300, help="models for the first check")
    parser.add_argument("--shifts", type=int, default=30, help="and for the second")
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "The data press hard")
    wrong = caught = 0
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        for seed in range(arguments.first, arguments.first + arguments.gaps):
            gap = largest_gap(random_model(seed), seed)
            wrong += not gap < GAP
            print(f"model {seed}: gap {gap:.1e}", flush=True)
        for seed in range(arguments.first, arguments.first + arguments.shifts):
            shift, control = largest_shift(random_model(seed), seed)
            wrong, caught = wrong + (not shift < SHIFT), caught + (control > SHIFT)
            print(f"model {seed}: shift {shift:.1f}, control {control:.1f}", flush=True)
    raise SystemExit(int(wrong or 2 * caught < arguments.shifts))
