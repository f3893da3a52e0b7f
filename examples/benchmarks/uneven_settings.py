"""Four uneven spreads of x and four increasing truths, which make sixteen settings."""

import numpy as np

NOISE = 0.3
SPREADS = {
    "lognormal": lambda rng: rng.lognormal(0, 1, 150),
    "long tail": lambda rng: rng.lognormal(0, 1.8, 150),
    "half-log doses": lambda rng: np.repeat(np.r_[0, np.logspace(-2, 2, 9)], 6),
    "bell": lambda rng: np.abs(rng.normal(3, 1, 150)),
}
TRUTHS = {
    "Emax": lambda x: 3 * x / (x + 0.5),
    "log": lambda x: 3 * np.log1p(x) / np.log1p(x.max()),
    "line": lambda x: 3 * x / x.max(),
    "Hill": lambda x: 3 * x**3 / (x**3 + 8),
}


def simulate(spread, truth, repeat):
    """x, the true curve at x, and y."""
    rng = np.random.default_rng([repeat, 5])
    x = np.sort(SPREADS[spread](rng))
    f = TRUTHS[truth](x)
    return x, f, f + rng.normal(0, NOISE, x.size)
