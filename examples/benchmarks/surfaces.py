"""Error, coverage and time of monotone surfaces, beside scam, mgcv and nutpie (about 20 minutes).

A data set has 200 uniform rows and noise sd 0.3. The error and the coverage are as in accuracy.py.
"""

import argparse
import time

import in_r
import numpy as np
import pandas as pd
import pymc as pm
from accuracy import table
from scipy.special import expit
from timing import best, ratio, summarise, time_nutpie

import pymc_shape as ps

TRUTHS = {
    "joint saturation": lambda x, z: 3 * expit(8 * (x + z - 1)),
    "independent action": lambda x, z: 3 - 3 * expit(5 - 10 * x) * expit(3 - 7 * z),
    "product": lambda x, z: 3 * x**2 * z,
    "additive": lambda x, z: 1.5 * np.sqrt(x) + 1.5 * z**2,
    "minimum": lambda x, z: 3 * np.minimum(x, z),
    "one input": lambda x, z: 3 * expit(10 * (x - 0.5)),
    "Cobb-Douglas": lambda x, z: 3 * (x + 0.02) ** 0.4 * (z + 0.02) ** 0.5,
    "dose addition": lambda x, z: 3 - 3 / (1 + (x / 0.3 + z / 0.6) ** 2),
    "plane": lambda x, z: 2 * x + z,
    "threshold": lambda x, z: 4 * np.maximum(x + z - 1, 0),
    "radial": lambda x, z: 3 - 3 * np.exp(-3 * (x**2 + z**2)),
    "switch": lambda x, z: 3 * x * (0.3 + 0.7 * expit(12 * (z - 0.5))),
}
SURFACE = ["x", "z"], "y", {("x", "z"): "increasing"}
PEERS = {"scam": 'y ~ s(x, z, bs = "tedmi")', "mgcv": "y ~ te(x, z, k = 7)"}


def simulate(name, repeat):
    rng = np.random.default_rng([repeat, list(TRUTHS).index(name)])
    rows = pd.DataFrame(rng.random((200, 2)), columns=["x", "z"])
    rows["truth"] = TRUTHS[name](rows.x, rows.z)
    return rows.assign(y=rng.normal(rows.truth, 0.3))


def score(rows, mean, low, high):
    truth = rows.truth.to_numpy()
    return np.sqrt(np.mean((mean - truth) ** 2)), np.mean((low <= truth) & (truth <= high))


def band(draws):
    draws = draws.values.reshape(-1, draws.shape[-1])
    return draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)


def fitted(rows, seed):
    idata = ps.fit(*SURFACE, data=rows, random_seed=seed, progressbar=False)
    return score(rows, *band(idata["posterior"]["f"]))


def in_a_model(rows, seed):
    """Nothing but the defaults, and priors that are far wider than the data."""
    with pm.Model():
        priors = {"amplitude": pm.HalfNormal("amplitude", 30), "level": pm.Normal("level", 0, 10)}
        f = ps.ConstrainedSurface("f", rows.x, rows.z, "increasing", **priors)
        pm.Normal("y", f, pm.HalfNormal("sigma", 3), observed=rows.y)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(tune=300, random_seed=seed, **options)
    return score(rows, *band(idata["posterior"]["f"]))


def by_peer(package, sets):
    found = in_r.predictions(package, PEERS[package], [(rows, rows) for rows in sets])
    bands = [(f["mean"], f["mean"] - 1.96 * f.se, f["mean"] + 1.96 * f.se) for f in found]
    return [score(rows, *own) for rows, own in zip(sets, bands, strict=True)]


def accuracy(repeats):
    peers = list(PEERS) * in_r.AVAILABLE

    def row(name):
        sets = [simulate(name, repeat) for repeat in range(repeats)]
        ours = [list(map(method, sets, range(repeats))) for method in (fitted, in_a_model)]
        return name, np.mean([*ours, *(by_peer(package, sets) for package in peers)], axis=1)

    table(["truth", "fit", "model", *peers], map(row, TRUTHS))


def timed(*arguments, **options):
    """A default fit, with the seconds that it took in place of a set-up."""
    start, used = time.perf_counter(), time.process_time()
    idata = ps.fit(*arguments, progressbar=False, **options)
    seconds = time.process_time() - used, time.perf_counter() - start
    return summarise(idata["posterior"], *seconds, scalars=True)


def speed(names):
    print("| truth | fit, s | one curve, s | ratio | pymc-shape | nutpie | low-rank | ratio |")
    for name in names:
        rows = simulate(name, 0)
        one = rows.x, rows.y - rows.truth + TRUTHS["one input"](rows.x, 0), "increasing"
        plain = np.median([timed(*one, random_seed=seed).setup for seed in range(5)])
        ours = [timed(*SURFACE, data=rows, random_seed=seed) for seed in range(5)]
        assert all(result.converged for result in ours)
        seconds, middle = np.median([r.setup for r in ours]), sorted(ours, key=lambda r: r.speed)[2]
        model = ps.for_nuts(ps.build_model(*SURFACE, data=rows))
        peers = [time_nutpie(model, kind, 40, scalars=True) for kind in ("diag", "low_rank")]
        cells = [name, f"{seconds:.1f}", f"{plain:.2f}", f"{seconds / plain:.1f}", middle, *peers]
        print("|", *(f"{cell} |" for cell in [*cells, ratio(middle, best(peers))]), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("tables", nargs="*", default=["accuracy", "speed"], help="accuracy, speed")
    arguments = parser.parse_args()
    if "accuracy" in arguments.tables:
        accuracy(arguments.repeats)
    if "speed" in arguments.tables:
        speed(["joint saturation", "additive", "one input"])
