"""The cost of an iteration as the data grow, with a fixed kernel and one thread."""

import time

import matplotlib.pyplot as plt
import numpy as np
from exact_hmc import gibbs
from published import TRUTHS, sample, simulate
from threadpoolctl import threadpool_limits

SIZES = (50, 100, 200, 400, 600, 800, 1000)


def time_per_draw(x, y, constraint, sampler):
    """After tuning, with PyMC's own overhead, and one sweep in a draw."""
    stamps = []
    options = {"circulant_ess": {"sweeps": 1}} if sampler == "default" else {}
    options |= {"callback": lambda trace, draw: stamps.append(time.process_time())}
    sample(x, y, constraint, sampler, learn=False, chains=1, tune=500, draws=1000, **options)
    return (stamps[-1] - stamps[500]) / 999


def time_baseline(x, y, constraint):
    stamps = [time.process_time() for _ in gibbs(x, y, constraint, 80, np.random.default_rng(0))]
    return (stamps[-1] - stamps[29]) / 50


figure, panels = plt.subplots(1, 2, figsize=(9, 3.3), sharey=True, layout="constrained")
print("| truth | rows | paper | default | exact HMC |\n" + "|---" * 5 + "|")
for ax, constraint in zip(panels, TRUTHS, strict=True):
    costs = []
    for rows in SIZES:
        case = *simulate(constraint, rows), constraint
        with threadpool_limits(1):
            found = time_per_draw(*case, "paper"), time_per_draw(*case, "default")
            costs.append(1e3 * np.array([*found, time_baseline(*case)]))
        print(f"| {constraint} | {rows} |", *(f"{cost:.2g} ms |" for cost in costs[-1]), flush=True)
    ax.semilogy(SIZES, costs, "o-", label=["paper", "default", "Gibbs with exact HMC"])
    ax.set(title=constraint, xlabel="rows (twice the knots)")
panels[0].set_ylabel("milliseconds per iteration")
panels[0].legend()
figure.savefig("paper-cost.png", dpi=80)
