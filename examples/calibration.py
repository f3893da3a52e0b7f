"""Simulation-based calibration through the public API (about two hours).

Each replicate draws parameters and data from the prior, samples the posterior, and ranks the true
values among the draws. The ranks are uniform if the sampler is exact. The control fits a model
without the orthant normaliser, or a surface without one constraint, and must fail.
"""

import argparse
import logging
import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy import stats

import pymc_shape as ps

LEVEL = 0.001  # The chance that an exact sampler fails one study.
FEW, MANY = 30, 100  # Rows. With few, the approximation follows the noise.
DRAWS, THIN = 196, 4
SHAPES = {
    "increasing": {"constraint": "increasing"},
    "convex": {"constraint": "convex"},
    "plateaus": {"constraint": "increasing", "plateaus": True},
    "concave rise, plateaus": {"constraint": ("increasing", "concave"), "plateaus": True},
    "peak": {"constraint": "peak"},
    "valley, plateaus": {"constraint": "valley", "plateaus": True},
    "bounded": {"constraint": "bounded", "bounds": (-2, 2)},
    "bounded, plateaus": {"constraint": "bounded", "bounds": (-2, 2), "plateaus": True},
    "decreasing, bounds": {"constraint": "decreasing", "bounds": (-2, 2)},
    "increasing, bounds, plateaus": {
        "constraint": "increasing",
        "bounds": (-2, 2),
        "plateaus": True,
    },
}
SHAPES["smooth"] = {"constraint": "smooth"}
# The same shapes where x is a control and doses over three decades, with knots="auto".
UNEVEN = [
    "increasing",
    "plateaus",
    "convex",
    "concave rise, plateaus",
    "peak",
    "decreasing, bounds",
]
SHAPES |= {f"uneven x, {shape}": SHAPES[shape] | {"knots": "auto"} for shape in UNEVEN}
# With group effects beside the curve, so that trajectories run.
GROUPS = 6
SHAPES |= {
    f"groups, {shape}": SHAPES[shape] | {"groups": True} for shape in ("increasing", "plateaus")
}
# A curve for each of four groups, with its own level. The last has no rows.
SHAPES["by"] = SHAPES["increasing"] | {"by": True}
SHAPES["by, many"] = SHAPES["by"] | {"count": 7}  # Trajectories move so many.
SHAPES["by, plateaus"] = SHAPES["plateaus"] | {"by": True}
SHAPES["by, pooled"] = SHAPES["plateaus"] | {"by": True}
SHAPES["by, pooled, walls"] = SHAPES["by"]
# Bounds beside curvature, a turn or an anchor.
RISE = {"constraint": ("increasing", "concave")}
MARGINS = {
    "concave rise, floor": RISE | {"bounds": (-1, None)},
    "concave rise, both bounds": RISE | {"bounds": (-2, 2)},
    "concave rise, both bounds, plateaus": RISE | {"bounds": (-2, 2), "plateaus": True},
    "convex, ceiling": {"constraint": "convex", "bounds": (None, 1)},
    "peak, floor, plateaus, uneven x": SHAPES["peak"]
    | {"bounds": (0, None), "plateaus": True, "knots": "auto"},
    "anchored fall": {"constraint": "decreasing", "bounds": (-1, 1), "anchor": 0, "level": 1},
    "by, pooled concave rise, floor": RISE | {"bounds": (-1, None), "plateaus": True, "by": True},
}
SHAPES |= {f"bounds: {name}": options for name, options in MARGINS.items()}
SIGMOID = {"constraint": ("increasing", "sigmoid")}
SIGMOIDS = {
    "sigmoid": SIGMOID,
    "sigmoid, plateaus": SIGMOID | {"plateaus": True},
    "sigmoid, floor, uneven x": SIGMOID | {"bounds": (-1, None), "knots": "auto"},
    "sigmoid, by, pooled": SIGMOID | {"plateaus": True, "by": True},
}
SHAPES |= SIGMOIDS | {"surface": {}, "several terms": {}}


def observe(f, family, rows):
    if family == "normal":
        pm.Normal("y", f, pm.LogNormal("sigma", -1, 0.4), observed=pm.Data("seen", np.zeros(rows)))
    else:
        pm.Bernoulli("y", logit_p=f, observed=pm.Data("seen", np.zeros(rows, int)))


def build_surface(family, rows, is_right):
    x, z = np.random.default_rng(0).random((2, rows))
    with pm.Model() as model:
        priors = {"amplitude": pm.LogNormal("amplitude", 0.5, 0.5), "level": pm.Normal("level")}
        priors["ls"] = pm.LogNormal("ls", -0.5, 0.5), pm.LogNormal("ls_z", -0.5, 0.5)
        priors["nu"], priors["n_knots"] = (pm.Uniform("nu", 1, 4), 2.5), (6, 5)
        constraints = "increasing", "decreasing" if is_right else "smooth"
        observe(ps.ConstrainedSurface("f", x, z, constraints, **priors), family, rows)
    return model


def build_terms(rows, normalize):
    """`fit`'s own model, with its priors scaled to one fixed response."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.random((rows, 3)) + rng.random((rows, 1)), columns=["a", "b", "c"])
    x["arm"], x["site"] = (rng.choice(list(labels), rows) for labels in ("pq", "stuvwx"))
    options = {"n_knots": 12, "plateaus": False, "normalize": normalize, "heteroscedastic": False}
    options |= {"amplitude": pm.LogNormal.dist(1, 0.5), "ls": pm.Uniform.dist(0.05, 1)}
    shapes = {"a": "increasing", "b": "peak"}
    with ps.build_model(x, rng.normal(size=rows), shapes, **options) as model:
        model.rvs_to_values[model["y"]] = pm.Data("seen", np.zeros(rows), dims="row")
    return model


def build(shape, family, rows, normalize=True):
    if shape == "surface":
        return build_surface(family, rows, normalize)
    if shape == "several terms":
        return build_terms(rows, normalize)
    options = dict(SHAPES[shape])
    group = np.arange(rows) * GROUPS // rows if options.pop("groups", False) else None
    x = np.r_[0, np.logspace(-3, 0, rows - 1)] if "knots" in options else np.linspace(0, 1, rows)
    with pm.Model() as model:
        if "bounds" in options and None not in options["bounds"]:
            options["amplitude"] = 2  # Two bounds would tilt the priors of the hyperparameters.
        else:
            options["amplitude"] = pm.LogNormal("amplitude", np.log(3), 0.5)
            if "bounds" not in options:
                options["level"] = pm.Normal("level", 0, 1)
            options["nu"], options["ls"] = pm.Uniform("nu", 0.5, 1), pm.Uniform("ls", 0.05, 1)
        if "by" in options:
            count = options.pop("count", 4)
            options["by"] = pd.Categorical(np.arange(rows) % 3, range(count))
            if "level" in options:
                options["level"] = options["level"] + pm.Normal("offsets", shape=count)
            if "pooled" in shape:
                options["group_amplitude"] = pm.LogNormal("group_amplitude", 0.5, 0.5)
        options = {"plateaus": False, "knots": "even"} | options
        f = ps.ConstrainedGP("f", x, n_knots=20, normalize=normalize, **options)
        if group is not None:  # Each has its own range of x, so it competes with the curve.
            effects = pm.LogNormal("spread", -1, 0.4) * pm.Normal("z", shape=GROUPS)
            f = pm.Deterministic("mean", f + effects[group])
        observe(f, family, rows)
    return model


def quantities(draws, y, family):
    """What is ranked: the scalars, the curve at three points, a coefficient and the likelihood."""
    f = draws["f"]
    found = {name: values for name, values in draws.items() if values.ndim == 1}
    found |= {f"f[{i}]": f[:, i] for i in (0, 12, -1)}
    coefficients = draws["f_coef" if "f_coef" in draws else "a_coef"]
    rows = coefficients.reshape(len(f), -1, coefficients.shape[-1])
    found |= {f"coefficient of row {i}": rows[:, i, 7] for i in {0, rows.shape[1] - 1}}
    found["last coefficient"] = rows[:, 0, -1]
    if "f_shared_coef" in draws:
        found["shared coefficient"] = draws["f_shared_coef"][:, 7]
    if "z" in draws:
        found["effect"], f = draws["z"][:, 2], draws["mean"]
    if family == "normal":
        found["likelihood"] = stats.norm.logpdf(y, f, draws["sigma"][:, None]).sum(axis=1)
    else:
        found["likelihood"] = (y * f - np.logaddexp(0, f)).sum(axis=1)
    return found


def study(shape, family, replicates, broken=False, seed=0, rows=FEW):
    """For each quantity, its ranks spread over (0, 1)."""
    rng, ranks = np.random.default_rng(seed), {}
    # PyMC compiles small functions in each call, which would take longer than the sampling.
    with pytensor.config.change_flags(mode="FAST_COMPILE"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data press hard")
        truths = pm.sample_prior_predictive(replicates, build(shape, family, rows), random_seed=rng)
        model = build(shape, family, rows, normalize=not broken)
        steps = [ps.CirculantESS(model=model)]
        if any(name.endswith("amplitude") for name in model.named_vars):
            steps.append(ps.DurbinMetropolis(model=model))
        for i, y in enumerate(truths["prior_predictive"]["y"].values[0]):
            pm.set_data({"seen": y}, model=model)
            posterior = pm.sample(
                DRAWS,
                tune=100,
                chains=1,
                step=steps,
                model=model,
                random_seed=rng,
                progressbar=False,
                compute_convergence_checks=False,
            )["posterior"]
            names = list(posterior.data_vars)
            truth = quantities({k: truths["prior"][k].values[0, [i]] for k in names}, y, family)
            drawn = quantities({k: posterior[k].values[0, ::THIN] for k in names}, y, family)
            for name, values in drawn.items():
                below, tied = (values < truth[name]).sum(), (values == truth[name]).sum()
                rank = (below + (tied + 1) * rng.random()) / (len(values) + 1)
                ranks.setdefault(name, []).append(rank)
    return ranks


def smallest_p_value(ranks):
    """Tests each quantity for shift, spread and anything else, with Bonferroni's correction."""
    found = []
    for values in map(np.array, ranks.values()):
        found.append(stats.kstest(values, "uniform").pvalue)
        for uniform in (values, abs(2 * values - 1)):
            found.append(2 * stats.norm.sf(abs(uniform.mean() - 0.5) * np.sqrt(12 * len(values))))
    return min(1.0, min(found) * len(found))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--only", default="", help="a regular expression for the shapes to run")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    cases = [(shape, "normal", FEW, False) for shape in list(SHAPES)[:10]]
    cases += [(shape, "bernoulli", FEW, False) for shape in ("increasing", "convex", "plateaus")]
    cases += [(shape, "normal", MANY, False) for shape in list(SHAPES)[:5]]
    cases += [("increasing", "normal", FEW, True)]
    cases += [(f"uneven x, {shape}", "normal", FEW, False) for shape in UNEVEN]
    cases += [("uneven x, plateaus", "bernoulli", FEW, False)]
    cases += [("uneven x, increasing", "normal", FEW, True)]
    cases += [("groups, increasing", "normal", rows, False) for rows in (FEW, MANY)]
    cases += [
        ("groups, plateaus", "bernoulli", MANY, False),
        ("groups, increasing", "normal", FEW, True),
    ]
    cases += [(shape, "normal", FEW, False) for shape in ("by", "by, pooled")]
    cases += [("by", "normal", FEW, True)]
    cases += [(f"bounds: {name}", "normal", FEW, False) for name in MARGINS]
    cases += [("bounds: concave rise, floor", "normal", FEW, True)]
    cases += [("smooth", "normal", FEW, False)]
    cases += [("by, pooled, walls", "normal", FEW, broken) for broken in (False, True)]
    cases += [(shape, "normal", MANY, False) for shape in SIGMOIDS]
    cases += [("sigmoid", "normal", MANY, True)]
    cases += [("surface", "normal", FEW, False), ("surface", "bernoulli", MANY, False)]
    cases += [(s, "normal", MANY, b) for s in ("surface", "several terms") for b in (False, True)]
    cases += [("by, plateaus", "normal", FEW, False)]
    cases += [("by, many", "normal", FEW, broken) for broken in (False, True)]
    wrong = 0
    print("| shape | likelihood | rows | p | outcome |\n|---|---|---|---|---|")
    for seed, (shape, family, rows, broken) in enumerate(cases):
        if not re.match(arguments.only, shape):
            continue
        # Groups cost the most. Independent ones each have a normaliser, so their control is strong.
        is_strong = broken and shape in ("by", "by, many")
        cost = 5 if is_strong else 2 if "by" in SHAPES[shape] else 1
        p = smallest_p_value(study(shape, family, arguments.replicates // cost, broken, seed, rows))
        wrong += (p < LEVEL) != broken
        fault = "one input free" if shape == "surface" else "no normaliser"
        label = f"control: {shape}, {fault}" if broken else shape
        outcome = "fails" if p < LEVEL else "passes"
        print(f"| {label} | {family} | {rows} | {p:.2g} | {outcome} |", flush=True)
    raise SystemExit(int(wrong))
