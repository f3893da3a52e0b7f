"""Error and coverage of `fit` and `ConstrainedGP` on simulated curves (about 40 minutes).

Where x is uniform, a data set has 200 rows and noise sd 0.5, or 0.05 in the precise table. The
error is the root mean square distance from the truth at the rows, and the coverage is that of
pointwise 95% bands.
"""

import argparse
import contextlib
import itertools
import logging
import sys
import warnings
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import uneven_settings
from pygam import LinearGAM, s

import pymc_shape as ps
from pymc_shape.model.record import record_of

# name: (truth, scam's error, scam's coverage), the last two recorded in R with bs="mpi", k=15.
EIGHT = {
    "log(20x + 1)": (lambda x: np.log(20 * x + 1), 0.083, 0.94),
    "line": (lambda x: 3 * x, 0.059, 0.94),
    "square": (lambda x: 3 * x**2, 0.080, 0.93),
    "sigmoid": (lambda x: 3 / (1 + np.exp(-20 * (x - 0.5))), 0.087, 0.93),
    "hinge": (lambda x: 6 * np.maximum(x - 0.5, 0), 0.095, 0.87),
    "ramp": (lambda x: 3 * np.minimum(x / 0.4, 1), 0.091, 0.89),
    "wave": (lambda x: 3 * (x + np.sin(4 * np.pi * x) / (4 * np.pi)), 0.109, 0.85),
    "zero": (lambda x: 0 * x, 0.054, 0.90),
}
# These played no part in choosing the GP's priors.
FRESH = {
    "Emax": lambda x: 3 * x / (x + 0.15),
    "Gompertz": lambda x: 3 * np.exp(-8 * np.exp(-8 * x)),
    "late rise": lambda x: 3 * x**6,
    "two steps": lambda x: 1.5 + 0.75 * (np.tanh(15 * (x - 0.25)) + np.tanh(15 * (x - 0.75))),
    "gentle": lambda x: 0.6 * x,
}
CURVED = {
    "bowl": ("convex", lambda x: 8 * (x - 0.4) ** 2),
    "V": ("convex", lambda x: 5 * abs(x - 0.6)),
    "decay": ("convex", lambda x: 3 * np.exp(-5 * x)),
    "bell": ("peak", lambda x: 3 * np.exp(-30 * (x - 0.4) ** 2)),
    "rise and decay": ("peak", lambda x: 40 * x * np.exp(-5 * x)),
    "square root": (("increasing", "concave"), lambda x: 3 * np.sqrt(x + 0.01)),
    "saturating": (("increasing", "concave"), lambda x: 3 * np.tanh(4 * x)),
    "slight bend": (("increasing", "convex"), lambda x: 4 * x + x**2),
    "hockey stick": (("increasing", "convex"), lambda x: 10 * np.maximum(x - 0.7, 0)),
    "bathtub": ("convex", lambda x: 3 * (2 * x - 1) ** 6),
}
PYGAM = {"increasing": "monotonic_inc", "convex": "convex", "peak": None}
PYGAM |= {("increasing", bend): ["monotonic_inc", bend] for bend in ("convex", "concave")}
SHORT = {"chains": 1, "tune": 200, "draws": 500, "compute_convergence_checks": False}


def band(draws):
    draws = draws.values[0]
    return draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)


def fitted(x, y, constraint, seed, **options):
    idata = ps.fit(x, y, constraint, random_seed=seed, progressbar=False, **SHORT, **options)
    return band(idata["posterior"]["f"])


def without_pilot(x, y, constraint, seed):
    """`fit` on the knots of a ConstrainedGP, which follow x alone."""
    with pm.Model() as model:
        ps.ConstrainedGP("f", x, constraint, amplitude=1)
    return fitted(x, y, constraint, seed, knots=record_of(model, "f").curve.knots)


def in_a_model(x, y, constraint, seed):
    """Nothing but the defaults, and priors that are far wider than the data."""
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        priors = {"amplitude": pm.HalfNormal("amplitude", 100), "level": pm.Normal("level", 0, 10)}
        f = ps.ConstrainedGP("f", x, constraint, store=False, **priors)
        pm.Normal("y", f, pm.HalfNormal("sigma", 3), observed=y)
        idata = pm.sample(random_seed=seed, progressbar=False, **SHORT)
    return band(ps.predict(idata, "f", x))


def spline(x, y, constraint, seed):
    gam = LinearGAM(s(0, constraints=PYGAM[constraint]))
    with contextlib.redirect_stdout(sys.stderr):  # Keeps its complaints out of the tables.
        gam.gridsearch(x[:, None], y, progress=False)
    return gam.predict(x), *gam.confidence_intervals(x, width=0.95).T


METHODS = {
    "fit": fitted,
    "no pilot": without_pilot,
    "model": in_a_model,
    "no plateaus": partial(fitted, plateaus=False, knots="even", heteroscedastic=False),
    "even knots": partial(fitted, knots="even", heteroscedastic=False),
    "pyGAM": spline,
}


def scores(x, f, y, constraint, seed, methods):
    """The error and the coverage, a row for each method."""
    return [
        (np.sqrt(np.mean((mean - f) ** 2)), np.mean((low <= f) & (f <= high)))
        for mean, low, high in (METHODS[method](x, y, constraint, seed) for method in methods)
    ]


def on_uniform_x(index, truth, constraint, repeat, methods, noise):
    rng = np.random.default_rng([repeat, index])
    x = np.sort(rng.random(200))
    return scores(x, truth(x), truth(x) + rng.normal(0, noise, 200), constraint, rng, methods)


def show(name, row):
    print(f"| {name} |", *(f"{error:.3f} / {cover:.3f} |" for error, cover in row), flush=True)


def table(columns, named_rows):
    print("\n|", *(f"{column} |" for column in columns))
    print("|---" * len(columns) + "|")
    rows = []
    for name, row in named_rows:
        rows.append(row)
        show(name, row)
    errors, coverages = np.moveaxis(rows, 2, 0)
    means = np.exp(np.log(errors).mean(axis=0))
    show("**all**", zip(means, coverages.mean(axis=0), strict=True))
    print("The first error over each:", (means[0] / means).round(3), end="; ")
    print("at worst", (errors[:, :1] / errors).max(axis=0).round(3))


def uniform_rows(cases, first_index, repeats, methods, noise=0.5):
    for index, (name, (constraint, truth, *recorded)) in enumerate(cases.items(), first_index):
        found = [on_uniform_x(index, truth, constraint, k, methods, noise) for k in range(repeats)]
        yield name, [*np.mean(found, axis=0), *recorded]


def uneven_rows(repeats, methods):
    for setting in itertools.product(uneven_settings.SPREADS, uneven_settings.TRUTHS):
        found = [
            scores(*uneven_settings.simulate(*setting, k), "increasing", k, methods)
            for k in range(repeats)
        ]
        yield ", ".join(setting), np.mean(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--method", action="append", choices=METHODS, help="by default, all")
    names = ["held-out", "eight", "curved", "uneven", "precise"]
    parser.add_argument("tables", nargs="*", default=names, help=", ".join(names))
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "The data press hard|.*distinct values of `x`")
    repeats, fewer = arguments.repeats, max(1, arguments.repeats // 2)
    uniform, uneven = (
        [method for method in arguments.method or METHODS if method != other]
        for other in ("even knots", "no plateaus")
    )
    eight = {name: ("increasing", case[0], case[1:]) for name, case in EIGHT.items()}
    fresh = {name: ("increasing", truth) for name, truth in FRESH.items()}
    tables = {
        "held-out": (["truth", *uniform], uniform_rows(fresh, 8, fewer, uniform)),
        "eight": (["truth", *uniform, "scam"], uniform_rows(eight, 0, repeats, uniform)),
        "curved": (["truth", *uniform], uniform_rows(CURVED, 13, fewer, uniform)),
        "uneven": (["x, truth", *uneven], uneven_rows(fewer, uneven)),
        "precise": (["truth", *uneven], uniform_rows(fresh, 8, fewer, uneven, 0.05)),
    }
    for name in arguments.tables:
        table(*tables[name])
