"""How time and memory grow with rows and knots, and the cost of starting (about six minutes).

Each case runs in a new process. Memory is the peak proportional set size of that process and its
workers together. Needs Linux and the `benchmarks` extra.
"""

import logging
import resource
import subprocess
import sys
import time

import psutil


def truth(x):
    return x / (x + 0.2)


def rows(count, combine=None):
    import numpy as np
    import pymc as pm
    from speed_problems import ours, simulated
    from timing import summarise

    import pymc_shape as ps

    def mean(*arguments, **options):
        f = ours(*arguments, **options)
        return combine(f, pm.Normal("slope") * np.cos(np.arange(count))) if combine else f

    model, start = simulated(mean, truth, count, store=False), time.perf_counter()
    idata = pm.sample(model=model, chains=2, cores=2, random_seed=0, progressbar=False)
    seconds = time.perf_counter() - start
    idata["posterior"]["f"] = ps.predict(idata, "f", np.linspace(0, 1, 25))
    result = summarise(idata["posterior"], seconds, 0, False)
    return f"{seconds:.1f} s in all, ESS {result.ess:,.0f}, R-hat {result.rhat:.3f}"


def covariate(count):
    return rows(count, lambda f, term: f + term)


def interaction(count):
    """This likelihood has to be evaluated row by row."""
    return rows(count, lambda f, term: f * (1 + term))


def knots(count, learn=False):
    import pymc as pm
    from speed_problems import simulated

    import pymc_shape as ps

    def curve(*arguments, **options):
        kernel = {"nu": pm.Uniform("nu", 0.5, 1), "ls": pm.Uniform("ls", 0.1, 1)} if learn else {}
        return ps.ConstrainedGP(*arguments, plateaus=False, knots="even", **options | kernel)

    stamps = []
    pm.sample(
        60,
        tune=100,
        chains=1,
        model=simulated(curve, truth, 1000, n_knots=count),
        circulant_ess={"sweeps": 5},
        callback=lambda trace, draw: stamps.append(time.process_time()),
        random_seed=0,
        progressbar=False,
        compute_convergence_checks=False,
    )
    return f"{(stamps[-1] - stamps[-51]) / 250 * 1e3:.2g} ms a sweep"


def learned(count):
    return knots(count, learn=True)


def start(count):
    import pymc  # noqa: F401

    before = time.perf_counter()
    import pymc_shape  # noqa: F401

    imported = time.perf_counter()
    from pymc_shape.numerics.prior.orthant import log_orthant, orthant_table

    log_orthant(orthant_table(count), 0.75, 0.01)
    normaliser = time.perf_counter() - imported
    return f"import {imported - before:.2f} s, then the normaliser {normaliser:.1f} s"


def fits(count):
    import numpy as np

    import pymc_shape as ps

    rng, memory = np.random.default_rng(0), []
    for _ in range(count):
        x = rng.random(200)
        ps.fit(x, rng.normal(truth(x), 0.1), "increasing", tune=50, draws=50, quiet=True)
        memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    return f"memory grows {memory[-1] - memory[9]:.0f} MB after the tenth"


def measure(case, count):
    child = psutil.Popen([sys.executable, __file__, case, str(count)], stdout=subprocess.PIPE)
    peak = 0
    while child.poll() is None:
        try:
            family = [child, *child.children(recursive=True)]
            peak = max(peak, sum(process.memory_full_info().pss for process in family))
        except psutil.Error:
            continue  # One of them has just ended.
        time.sleep(0.5)
    print(
        f"| {case} | {count:,} | {child.stdout.read().decode().strip()} | {peak / 2**20:,.0f} MB |"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        logging.disable(logging.ERROR)
        print(globals()[sys.argv[1]](int(sys.argv[2])))
    else:
        print("| case | count | result | memory |\n|---|---|---|---|")
        measure("start", 500)
        for name in ("knots", "learned"):
            for size in (200, 630, 2000):
                measure(name, size)
        for name in ("rows", "covariate", "interaction"):
            for size in (10_000, 1_000_000):
                measure(name, size)
        measure("fits", 100)
