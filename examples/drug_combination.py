"""Two herbicides together: from a frame to a contour plot, and an isobole with its band.

The data are simulated: a plate with every pair of eight doses, zeros included, in two replicates.
"""

import itertools

import numpy as np
import pandas as pd

import pymc_shape as ps

doses = itertools.product([0, 0.1, 0.3, 1, 3, 10, 30, 100], [0, 1, 2, 4, 8, 16, 32, 64])
plate = pd.DataFrame(2 * [*doses], columns=["dose_a", "dose_b"])
potency = plate["dose_a"] / 5 + plate["dose_b"] / 12 + plate["dose_a"] * plate["dose_b"] / 20
plate["growth"] = np.random.default_rng(0).normal(100 / (1 + potency**1.5), 6)

shapes = {("dose_a", "dose_b"): ("decreasing", "decreasing")}
idata = ps.fit(["dose_a", "dose_b"], "growth", shapes, data=plate, random_seed=0)
mean, width = ps.plot_surface(idata, "dose_a:dose_b")

# The dose of A that halves growth, at each dose of B that cannot do so alone.
held = np.linspace(0, 8, 33)
isobole = ps.invert(idata, "dose_a:dose_b", 50, at={"dose_b": held})
low, middle, high = isobole.quantile([0.025, 0.5, 0.975], ("chain", "draw"))
mean.plot(middle, held, color="C3", label="half of growth")
mean.fill_betweenx(held, low, high, color="C3", alpha=0.3, linewidth=0)
mean.legend(loc="upper right")
mean.figure.savefig("drug_combination.png", dpi=90)

# If the doses merely added, the isobole would be the straight line between the two alone.
a_alone = isobole.sel(at=0)
b_alone = ps.invert(idata, "dose_a:dose_b", 50, at={"dose_a": 0})
index = isobole.sel(at=4) / a_alone + 4 / b_alone
print(
    "Combination index, below 1 for synergy:", index.quantile([0.025, 0.5, 0.975]).values.round(2)
)
