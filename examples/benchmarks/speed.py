"""Effective draws per CPU second against nutpie on small models (about half an hour).

Prints the table that docs/benchmarks.md shows, and writes speed.png. Needs the `benchmarks` extra.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import speed_problems as problems
from timing import best, prepare, ratio, time_nutpie, time_ours

import pymc_shape as ps

sys.path.insert(0, str(Path(__file__).parents[1]))
from cars_data import SOURCE, read_cars


def time_peers(build, limit, links):
    """nutpie with its default mass matrix and with its low-rank one, each on its best `link`."""
    models = [build(partial(problems.plain, link=link)) for link in links]
    kinds = {"diag": limit, "low_rank": limit / 2}
    return [best(time_nutpie(model, *kind) for model in models) for kind in kinds.items()]


def five_seeds(model):
    results = [time_ours(model, random_seed=seed) for seed in range(5)]
    return sorted(results, key=lambda result: result.speed)


def time_five_seeds(model):
    """The run of median speed. One is so short that a moment's load would decide it."""
    return five_seeds(model)[2]


def with_the_defaults(cases, limit):
    """A bare ConstrainedGP and a bare pm.sample, beside nutpie on `for_nuts` of the same model."""
    print("| problem | pymc-shape | largest R-hat | nutpie | low-rank | ratio to the best |")
    print("|---" * 6 + "|")
    for name in (name for name in ("used cars", "flat", "menarche", "rates") if name in cases):
        model = cases[name][0](ps.ConstrainedGP)
        results = five_seeds(model)
        peers = [time_nutpie(ps.for_nuts(model), kind, limit) for kind in ("diag", "low_rank")]
        worst = f"{max(result.rhat for result in results):.3f}"
        cells = [name, results[2], worst, *peers, ratio(results[2], best(peers))]
        print("|", *(f"{c} |" for c in cells), flush=True)


def plot(speeds):
    figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
    for i, label in enumerate(("pymc-shape", "nutpie", "nutpie, low-rank")):
        results = [row[i] for row in speeds.values()]
        bars = ax.barh(
            np.arange(len(speeds)) + 0.27 * i, [r.speed for r in results], 0.27, label=label
        )
        for bar, result in zip(bars, results, strict=True):
            bar.set_hatch(None if result.converged else "///")
    ax.set_yticks(np.arange(len(speeds)) + 0.27, list(speeds))
    ax.set(xscale="log", xlabel="effective draws per second (hatched: not converged)")
    ax.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("speed.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cars", nargs="?", help=f"{SOURCE}; without it, those rows are left out")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of the peer")
    parser.add_argument("--defaults", action="store_true", help="in place of the paper's prior")
    arguments = parser.parse_args()
    prepare()
    both, one = ("log", "log_exp_m1"), ("log_exp_m1",)
    cases = {
        "flat": (problems.flat, both),
        "flat with plateaus": (partial(problems.flat, plateaus=True), one),
        "menarche": (problems.menarche, both),
        "rates": (problems.rates, both),
    }
    if arguments.cars:
        cars = partial(problems.cars, table=read_cars(arguments.cars))
        cases = {
            "used cars": (cars, both),
            **cases,
            "used cars, 500 knots": (partial(cars, n_knots=500), one),
        }
    if arguments.defaults:
        sys.exit(with_the_defaults(cases, arguments.limit))

    print("| problem | pymc-shape | nutpie | low-rank | ratio to the best | workaround | set-up |")
    print("|---" * 7 + "|")
    speeds = {}
    for name, (build, links) in cases.items():
        ours = time_five_seeds(build(problems.ours))
        peers = time_peers(build, arguments.limit, links)
        speeds[name], context = [ours, *peers], ""
        if name in ("used cars", "flat", "menarche"):
            context = time_nutpie(build(problems.workaround), "diag", arguments.limit / 10)
        cells = [name, ours, *peers, ratio(ours, best(peers)), context]
        print(
            "|",
            *(f"{c} |" for c in cells),
            f"{ours.setup:.0f} s / {peers[0].setup:.0f} s |",
            flush=True,
        )
    plot(speeds)

    if arguments.cars:
        learned, fixed = time_five_seeds(cars(problems.ours, learn=True)), speeds["used cars"][0]
        print(f"\ncars, kernel learned: {learned}, {ratio(fixed, learned)} times the cost")
        with cars(problems.ours, n_knots=500) as model:
            variables = [model[name] for name in ("f_coef", "level", "sigma")]
            prior = time_ours(model, step=ps.CirculantESS(variables, ellipse="prior", sweeps=20))
        gain = ratio(speeds["used cars, 500 knots"][0], prior)
        print(f'cars, 500 knots, ellipse="prior": {prior}; the default is {gain} times as fast')
