"""Advertising saturation: sales rise with spend, ever more slowly, and spend carries over.

The carry-over is learned, so the curve's x is itself random. The data are simulated.
"""

import numpy as np
import pymc as pm

import pymc_shape as ps

WEEKS, LAGS = 156, 8


def carried_over(history, decay):
    weights = decay ** np.arange(LAGS)
    return history @ (weights / weights.sum())


def true_lift(spend):
    return 300 * spend / (spend + 10)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    spend = rng.gamma(2, 10, WEEKS + LAGS) * (rng.random(WEEKS + LAGS) < 0.5)
    history = np.column_stack([spend[LAGS - lag : WEEKS + LAGS - lag] for lag in range(LAGS)])
    sales = 500 + true_lift(carried_over(history, 0.6)) + rng.normal(0, 15, WEEKS)

    with pm.Model():
        lift = ps.ConstrainedGP(
            "lift",
            carried_over(history, pm.Beta("decay", 2, 2)),
            ("increasing", "concave"),
            amplitude=pm.HalfNormal("amplitude", 3000),
            ls=pm.Uniform("ls", 0.1, 1),
            domain=(0, 40),  # A random x has no fixed range.
            anchor=0,  # No spend, no lift.
        )
        pm.Normal(
            "sales", pm.Normal("base", 500, 200) + lift, pm.HalfNormal("sigma", 50), observed=sales
        )
        idata = pm.sample(chains=4, random_seed=0)

    print(f"Carry-over {float(idata['posterior']['decay'].mean()):.2f} (truth 0.60)")
    for level in (5, 15, 30):
        low, high = ps.predict(idata, "lift", level, derivative=1).quantile([0.025, 0.975]).values
        truth = 3000 / (level + 10) ** 2
        print(f"At spend {level}, a unit sells {low:.1f} to {high:.1f} more (truth {truth:.1f})")

    ax, grid = ps.plot_curve(idata, "lift"), np.linspace(0, 40, 100)
    ax.plot(grid, true_lift(grid), "k:", label="truth")
    ax.set(xlabel="weekly spend, with carry-over", ylabel="extra sales")
    ax.legend()
    ax.figure.savefig("advertising.png", bbox_inches="tight")
