"""Compiles the sampler, or loads it from disk, before any worker process is started."""

from contextlib import suppress
from functools import cache

import numpy as np

from pymc_shape.adaptation.tuning import make_tuning
from pymc_shape.adaptation.warmup import Warmup
from pymc_shape.mcmc.block import CurvePlan, Plan, make_block
from pymc_shape.mcmc.log_density import LogDensity, ModelFunction, call_rows
from pymc_shape.prior.covariance import draw_rows, multiply_rows
from pymc_shape.prior.matern import correlation_row
from pymc_shape.prior.shapes import parse_shape
from pymc_shape.sampler.block_sampler import BlockSampler, NoDensityError
from pymc_shape.sampler.settings import NutsOptions
from pymc_shape.sampler.sweep import Moves, log_posterior_at


@cache
def precompile() -> None:
    """Call each entry point once, with a model that has no density anywhere."""
    nothing, x, rng = ModelFunction(lambda *_: None), np.ones(3), np.random.default_rng(0)
    density = LogDensity(nothing, nothing, nothing, False, 0, np.zeros(4))
    block = make_block(Plan([CurvePlan(parse_shape("peak", n_knots=3).support, 0, 1)]), x, 4)
    tuning = make_tuning(block, NutsOptions()._asdict())
    warmup = Warmup(block, 1, False, False, False, 0)
    correlation_row(3, 1.0, 1.0)
    call_rows(density, nothing, x[None], 1)
    with np.errstate(all="ignore"), suppress(NoDensityError):
        multiply_rows(block.state.covariance, draw_rows(block.state.covariance, 1, rng))
        log_posterior_at(x, block, density)
        BlockSampler(block, Moves(), tuning, warmup).draw(x, density, False, 1, rng)
