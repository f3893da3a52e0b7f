"""Draws from the prior of each shape, in one picture."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import pymc_shape as ps

PAIRS = [(a, b) for a in ("increasing", "decreasing") for b in ("convex", "concave")]
SINGLES = ["increasing", "decreasing", "convex", "concave", "peak", "valley"]
CASES = [
    *((constraint, {}) for constraint in SINGLES + PAIRS),
    ("bounded", {"bounds": (-1.5, 1.5)}),
    ("increasing", {"bounds": (0, 1)}),
    ("smooth", {}),
    *((constraint, {"plateaus": False}) for constraint in ("increasing", "convex", "peak")),
]

if __name__ == "__main__":
    figure, panels = plt.subplots(4, 4, figsize=(10, 8), sharex=True, layout="constrained")
    x = np.linspace(0, 1, 200)
    for ax, (constraint, options) in zip(panels.flat, CASES, strict=True):
        with pm.Model():
            ps.ConstrainedGP("f", x, constraint, amplitude=1, **options)
            prior = pm.sample_prior_predictive(300, random_seed=0)["prior"]
        draws = prior["f"].values[0]
        if "convex" in constraint or "concave" in constraint:
            # Most draws are so steep that their bend would not show: take the least sloped.
            draws = draws[np.argsort(abs(prior["f_coef"].values[0, :, -1]))]
        ax.plot(x, draws[:6].T, linewidth=1)
        words = [constraint] if isinstance(constraint, str) else constraint
        ax.set_title(", ".join([*words, *options]).replace("plateaus", "no plateaus"), fontsize=10)
    figure.savefig("prior-shapes.png", dpi=80)
