"""Sigmoids, the test of an effect, the test of shape and simultaneous bands (about ten minutes).

A data set has 200 uniform rows and noise sd 0.5, as in accuracy.py.
"""

import argparse
import logging

import numpy as np
from accuracy import FRESH, SHORT, table
from scipy.special import expit

import pymc_shape as ps

# name: (truth, its steepest point)
S_SHAPED = {
    "logistic": (lambda x: 3 * expit(12 * (x - 0.5)), 0.5),
    "steep logistic": (lambda x: 3 * expit(30 * (x - 0.35)), 0.35),
    "Gompertz": (FRESH["Gompertz"], np.log(8) / 8),
    "Hill": (lambda x: 3 * x**3 / (x**3 + 0.4**3), 0.4 * 0.5 ** (1 / 3)),
    "late": (lambda x: 4 * expit(14 * (x - 0.8)), 0.8),
    "Weibull": (lambda x: 3 - 3 * np.exp(-((x / 0.55) ** 3)), 0.55 * (2 / 3) ** (1 / 3)),
}


def simulate(truth, *seeds):
    rng = np.random.default_rng(seeds)
    x = np.sort(rng.random(200))
    return x, rng.normal(truth(x), 0.5)


def fit(x, y, constraint, seed):
    return ps.fit(x, y, constraint, random_seed=seed, progressbar=False, **SHORT | {"draws": 1000})


def holds(idata, x, truth, **options):
    found = ps.summarize(idata, "f", x, **options)
    error = np.sqrt(np.mean((found["mean"].values - truth) ** 2))
    return error, (found.lower.values <= truth) & (truth <= found.upper.values)


def sigmoids(repeats):
    turns, whole = {}, []

    def row(index, name):
        (truth, turn), scores = S_SHAPED[name], []
        for seed in range(repeats):
            x, y = simulate(truth, seed, index)
            traces = [fit(x, y, c, seed) for c in (("increasing", "sigmoid"), "increasing")]
            scores.append([(e, held.mean()) for e, held in (holds(t, x, truth(x)) for t in traces)])
            whole.append([holds(t, x, truth(x), simultaneous=True)[1].all() for t in traces])
            low, high = np.quantile(traces[0]["posterior"]["f_turn"], [0.025, 0.975])
            turns.setdefault(name, []).append((low <= turn <= high, high - low))
        return name, np.mean(scores, axis=0)

    table(["truth", "sigmoid", "increasing"], map(row, range(len(S_SHAPED)), S_SHAPED))
    for name, found in turns.items():
        print(
            "{}: the turn is covered {:.2f}, by a width of {:.2f}".format(name, *np.mean(found, 0))
        )
    print("Simultaneous bands hold the whole truth in", np.mean(whole, axis=0))


def bands(repeats):
    for index, (name, truth) in enumerate(FRESH.items()):
        sets = [simulate(truth, seed, 20 + index) for seed in range(repeats)]
        traces = (fit(x, y, "increasing", seed) for seed, (x, y) in enumerate(sets))
        pairs = zip(traces, sets, strict=True)
        held = [holds(t, x, truth(x), simultaneous=True)[1].all() for t, (x, _) in pairs]
        print(f"{name}: simultaneous bands hold the whole truth in {np.mean(held):.2f}", flush=True)


def effects(repeats):
    for rise, count in ((0, 10 * repeats), (0.3, repeats), (0.6, repeats)):
        sets = (simulate(lambda x, rise=rise: rise * x, seed, 10) for seed in range(count))
        found = [
            ps.effect_test(fit(*one, "increasing", seed), "f") for seed, one in enumerate(sets)
        ]
        factors = np.array([result["bayes_factor"] for result in found])
        print(
            f"A rise of {rise}: {np.sum(factors > 10)} of {count} Bayes factors exceed 10.",
            flush=True,
        )


def p_values(repeats):
    """Under curves that have the shape, and are flat over much of x."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    f = 3 * np.maximum(x - 0.6, 0) - 1
    draws = {
        "normal": lambda: rng.normal(f),
        "student_t": lambda: f + rng.standard_t(4, f.size),
        "bernoulli": lambda: rng.binomial(1, expit(f)),
        "poisson": lambda: rng.poisson(np.exp(f)),
        "negative_binomial": lambda: rng.poisson(rng.gamma(2, 5 * np.exp(f))),
        "gamma": lambda: rng.gamma(3, np.exp(f)),
        "beta": lambda: rng.beta(10 * expit(f), 10 * expit(-f)),
    }
    for family, draw in draws.items():
        found = [ps.shape_test(x, draw(), "increasing", family=family) for _ in range(5 * repeats)]
        print(
            f"{family}: p is at most 0.05 in {np.mean([t.p_value <= 0.05 for t in found]):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (sigmoids, bands, effects, p_values)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for name in arguments.studies:
        studies[name](arguments.repeats)
