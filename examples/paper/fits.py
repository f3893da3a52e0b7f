"""The paper's two simulated fits, and its posteriors of ν and ℓ. Writes two figures."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
from published import SAMPLERS, TRUTHS, sample, simulate

import pymc_shape as ps

fits, panels = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained")
kernels, sides = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
print("| truth | sampler | test error | RMSE | coverage | R-hat | acceptance, ν and ℓ |")
print("|---" * 7 + "|")
for row, (constraint, truth) in enumerate(TRUTHS.items()):
    x, y = simulate(constraint, 500)
    for ax, sampler in zip(panels[row], SAMPLERS, strict=True):
        idata = sample(x[:300], y[:300], constraint, sampler, learn=True)
        posterior, grid = idata["posterior"], np.linspace(0, 1, 200)
        ps.plot_curve(idata, "f", data=(x[300:], y[300:]), ax=ax)
        ax.plot(grid, truth(grid), "r:")
        ax.set_title(f"{constraint}, {sampler} sampler")

        draws, f = ps.predict(idata, "f", x[300:]).values, truth(x[300:])
        mean, (low, high) = draws.mean(axis=(0, 1)), np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        rhat = max(float(az.rhat(draws[:, :, i])) for i in range(0, 200, 10))
        accepted = float(idata["sample_stats"]["durbin_accept_centred"].mean())
        if sampler == "paper":  # One proposal for each in a draw.
            accepted = min((np.diff(posterior[name]) != 0).mean() for name in ("nu", "ls"))
        print(
            f"| {constraint} | {sampler} | {np.mean((mean - y[300:]) ** 2):.3f} "
            f"| {np.sqrt(np.mean((mean - f) ** 2)):.3f} | {np.mean((low < f) & (f < high)):.2f} "
            f"| {rhat:.3f} | {accepted:.0%} |"
        )
        for side, name, ends in zip(sides, ("nu", "ls"), ((0.5, 1), (0.1, 1)), strict=True):
            if constraint == "increasing":
                values = posterior[name].values.ravel()
                side.hist(values, 15, range=ends, density=True, histtype="step", label=sampler)
                side.axhline(1 / np.ptp(ends), color="red", linestyle=":")
                side.set(xlabel=name, ylabel="density (dotted: the prior)")
sides[0].legend(loc="lower right")
fits.savefig("paper-fits.png", dpi=80)
kernels.savefig("paper-kernel.png", dpi=80)
