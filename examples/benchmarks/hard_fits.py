"""Convergence and time of `fit` on small data with awkward posteriors (about four minutes).

Each is fitted with five seeds on one core, beside a plain increasing fit of the same rows. Needs
the `benchmarks` extra.
"""

import time
import warnings

import numpy as np
from hard_problems import CASES
from timing import prepare, summarise

import pymc_shape as ps


def five_seeds(x, y, constraint, options):
    options = options | {"heteroscedastic": False}  # So that the times differ by the shape alone.
    ps.fit(x, y, constraint, chains=1, tune=5, draws=5, quiet=True, **options)  # Compile first.
    for seed in range(5):
        start = time.process_time()
        idata = ps.fit(x, y, constraint, cores=1, random_seed=seed, quiet=True, **options)
        yield summarise(idata["posterior"], time.process_time() - start, 0, True)


if __name__ == "__main__":
    prepare()
    warnings.filterwarnings("ignore", "The data contradict")  # The plain fit's shape may be wrong.
    print("| data | largest R-hat | smallest ESS | time | plain fit | ratio |\n" + "|---" * 6 + "|")
    for name, (x, y, constraint, options) in CASES.items():
        results = list(five_seeds(x, y, constraint, options))
        plain = five_seeds(x, y, "increasing", {})
        own, usual = (np.mean([r.seconds for r in runs]) for runs in (results, plain))
        rhat, ess = max(r.rhat for r in results), min(r.ess for r in results)
        cells = name, f"{rhat:.3f}", f"{ess:,.0f}", f"{own:.1f} s", f"{usual:.1f} s"
        print("|", *(f"{cell} |" for cell in cells), f"{own / usual:.1f} |", flush=True)
