"""Trial moves for the guard: one for each set of variables that a block's moves change.

Each is scored as those moves score it, with just the terms that they compute again. So a term that
they wrongly take for constant makes the score differ from the change in the model's own density.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.sampler.mcmc.block import Block, log_priors_at
from pymc_shape.sampler.mcmc.log_density import LogDensity, call_rows
from pymc_shape.sampler.mcmc.target import u_entries

STEP = 0.1  # Relative to a value, or absolute if that is small.


class Trial(NamedTuple):
    before: Floats
    after: Floats
    log_ratio: float


def trials(block: Block, density: LogDensity, x: Floats) -> Iterator[Trial]:
    layout, rng = block.layout, np.random.default_rng(0)  # Not the chain's, so no draw changes.
    theta, coefficients = (
        layout.theta[~layout.theta["is_noise"]],
        layout.entries[: layout.first_scalar],
    )

    def trial(before: Floats, entries: Ints, values: Floats, reads_likelihood: bool) -> Trial:
        after, seen = before.copy(), before.copy()
        after[entries] = values
        # Only the walks on θ compute the hyperparameters again, and they see no other change.
        updated = np.append(coefficients, theta["entry"])
        seen[updated] = after[updated]
        log_ratio = log_priors_at(seen, block, density) - log_priors_at(before, block, density)
        if reads_likelihood:
            found = call_rows(density, density.value_function, np.array([before, after]), 1)
            log_ratio += found[1, 0] - found[0, 0]
        return Trial(before, after, log_ratio)

    def shifted(entries: Ints, reads_likelihood: bool) -> Trial:
        steps = STEP * rng.uniform(0.5, 1, entries.size) * rng.choice([-1, 1], entries.size)
        values = x[entries] + steps * np.maximum(abs(x[entries]), 1)
        return trial(x, entries, values, reads_likelihood)

    # Smoothly and toward 0, which keeps them typical of their prior and inside their walls.
    shrunk = x[coefficients] * (1 - STEP * np.linspace(0.5, 1, coefficients.size))
    yield trial(x, coefficients, shrunk, True)
    if (beside := np.union1d(layout.scalars, u_entries(layout))).size:
        yield shifted(beside, True)
    for reads_likelihood in np.unique(theta["in_rest"]):
        yield shifted(theta["entry"][theta["in_rest"] == reads_likelihood], reads_likelihood)
    if (entries := coefficients[block.constraints.rectified[: coefficients.size]]).size:
        sunk = x.copy()
        sunk[entries] *= 1 if (x[entries] < 0).any() else -1
        entries = entries[sunk[entries] < 0]
        # No move starts where there is no density, as when a hazard is 0 at an event.
        if np.isfinite(call_rows(density, density.value_function, sunk[None], 1)).all():
            yield trial(sunk, entries, (1 + STEP) * sunk[entries], False)
