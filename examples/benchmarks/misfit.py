"""How often `fit` warns that the data contradict the shape (about ten minutes).

Prints the table that docs/benchmarks.md shows. The noise has sd 1, and any warning about the data
counts.
"""

import argparse
import logging
import warnings

import numpy as np
from scipy.special import expit

import pymc_shape as ps

DOSES = np.repeat(np.arange(8.0), 3)
RISE = np.array([1, 3, 8, 20, 45, 80, 100, 100]) / 1.5
FEW, MANY = np.linspace(0, 7, 24), np.linspace(0, 7, 60)
CASES = {
    "8 doses of 3 rows; the last falls by 5": (DOSES, np.repeat(RISE, 3) - 5 * (DOSES == 7)),
    "24 rows; the last 3 fall by 5": (FEW, 30 * expit(2 * FEW - 5) - 5 * (FEW > 6.2)),
    "60 rows; the last 7 fall by 5": (MANY, 30 * expit(2 * MANY - 5) - 5 * (MANY > 6.2)),
    "60 rows; the last 9 slope down by 5": (
        MANY,
        np.interp(MANY, range(8), RISE - 5 * (np.arange(8) == 7)),
    ),
    "no misfit: 8 doses of 3 rows, with a flat end": (DOSES, np.repeat(RISE, 3)),
    "no misfit: 24 rows, flat": (FEW, 0 * FEW),
    "no misfit: 60 rows, flat but for a step of 10": (MANY, 10.0 * (MANY > 3)),
}


def warns(x, curve, seed):
    y = curve + np.random.default_rng(seed).normal(size=x.size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ps.fit(x, y, "increasing", chains=1, draws=200, cores=1, random_seed=seed, quiet=True)
    return any(str(warning.message).startswith("The data") for warning in caught)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    repeats = parser.parse_args().repeats
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print("| data | fits that warn |\n|---|---|")
    for label, case in CASES.items():
        share = np.mean([warns(*case, seed) for seed in range(repeats)])
        print(f"| {label} | {share:.1%} |", flush=True)
