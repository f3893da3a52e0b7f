"""Compiles the kernels, or loads them from disk, before any worker process is started."""

from functools import cache

import numpy as np

from pymc_shape.moves import sweep
from pymc_shape.moves.gaussian import draw_priors, multiply_priors
from pymc_shape.moves.prior_draws import prior_chain
from pymc_shape.moves.target import call_at, call_hyper
from pymc_shape.prior.support import Support


@cache
def load_kernels() -> None:
    """Call every kernel that Python calls, on a tiny problem."""
    chain = prior_chain(Support(200, np.zeros(200), np.full(200, np.inf)), 1.0, 0.5, 0.1)
    rng, rows = np.random.default_rng(0), np.zeros((1, chain.size))
    sweep.run(chain, 0, 0, 0, rng)
    draw_priors(chain, rows, rng)
    multiply_priors(chain, rows, rows.copy())
    call_at(chain, chain.value_function, chain.x, rows, np.zeros((1, 1)))
    call_hyper(chain, chain.x)
