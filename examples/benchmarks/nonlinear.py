"""Ten models with bent posteriors, against nutpie on `for_nuts` (about ten minutes).

Prints the table that docs/benchmarks.md shows. Needs the `benchmarks` extra.
"""

import argparse
import time

import arviz as az
import nutpie
import pymc as pm
from nonlinear_problems import PROBLEMS, build
from timing import Result, prepare

import pymc_shape as ps


def cell(sample, names):
    """The speed and R-hat of the worst entry of any variable, and the divergences."""
    start = time.process_time()
    idata = sample()
    seconds, statistics = time.process_time() - start, idata["sample_stats"]
    ess, rhat = (measure(idata["posterior"], var_names=names) for measure in (az.ess, az.rhat))
    worst = min(float(ess[n].min()) for n in names), max(float(rhat[n].max()) for n in names)
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    return f"{Result(*worst, seconds, 0)} | {divergences:,} |"


def compare(model, seed):
    names = [rv.name for rv in model.free_RVs]
    options = {"model": model, "cores": 1, "quiet": True, "compute_convergence_checks": False}
    pm.sample(5, tune=5, chains=1, **options)  # Compile first.
    yield cell(lambda: pm.sample(chains=4, random_seed=seed, **options), names)
    peer = nutpie.compile_pymc_model(ps.for_nuts(model))
    yield cell(lambda: nutpie.sample(peer, chains=4, cores=1, seed=seed, progress_bar=False), names)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=PROBLEMS, help="by default, all")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    prepare()
    print("| model | pymc-shape | divergences | nutpie | divergences |\n" + "|---" * 5 + "|")
    for name in arguments.names:
        print(f"| {name} |", *compare(build(name), arguments.seed), flush=True)
