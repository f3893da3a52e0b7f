"""`fit`'s bands where the noise grows or shrinks tenfold along x (about ten minutes).

Each cell is the coverage of pointwise 95% bands in a fifth of x: for the curve, then for new rows.
"""

import argparse
import logging

import numpy as np

import pymc_shape as ps

GRID = np.linspace(0, 1, 202)[1:-1]
SHORT = {"chains": 1, "tune": 300, "draws": 500, "quiet": True}
# name: (the truth, the noise's sd)
CASES = {
    "a tenth of y": (lambda x: 10 + 90 * x**2, lambda x: 1 + 9 * x**2),
    "sigmoid, growing": (lambda x: 3 / (1 + np.exp(10 - 20 * x)), lambda x: 0.1 * 10**x),
    "log, shrinking": (lambda x: np.log(20 * x + 1), lambda x: 1 - 0.9 * x),
}


def coverage(truth, sd, repeat, rows, **options):
    rng = np.random.default_rng(repeat)
    x = rng.random(rows)
    idata = ps.fit(
        x, rng.normal(truth(x), sd(x)), "increasing", random_seed=rng, **SHORT, **options
    )
    for noise, seen in ((False, truth(GRID)), (True, rng.normal(truth(GRID), sd(GRID), (20, 200)))):
        draws = ps.predict(idata, "f", GRID, **{"noise": True, "random_seed": rng} if noise else {})
        low, high = draws.quantile([0.025, 0.975], ("chain", "draw")).values
        yield ((low <= seen) & (seen <= high)).reshape(-1, 5, 40).mean(axis=(0, 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--rows", type=int, default=200)
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print("| noise | first fifth | second | third | fourth | last |\n" + "|---" * 6 + "|")
    rows = [(name, case, {}) for name, case in CASES.items()]
    rows += [("a tenth of y, `heteroscedastic=False`", rows[0][1], {"heteroscedastic": False})]
    for name, case, options in rows:
        found = [[*coverage(*case, k, arguments.rows, **options)] for k in range(arguments.repeats)]
        print(f"| {name} |", *(f"{a:.2f} / {b:.2f} |" for a, b in np.mean(found, 0).T), flush=True)
