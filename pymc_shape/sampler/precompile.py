"""Compiles the sampler, or loads it from disk, before any worker is started.

The sweep takes longest, so a second process compiles it while this one compiles the model.
"""

import atexit
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from threading import Timer
from typing import Any

import numpy as np

from pymc_shape import garbage_collection
from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import (
    PATIENCE,
    cache_folder,
    has_disk_cache,
    in_turn,
    needs_compiling,
)
from pymc_shape.numerics.prior.covariance import draw_rows, multiply_rows
from pymc_shape.numerics.prior.density import prior_terms
from pymc_shape.numerics.prior.matern import correlation_row
from pymc_shape.numerics.prior.orthant import NO_TABLE
from pymc_shape.numerics.prior.shapes import parse_shape
from pymc_shape.sampler import sweep
from pymc_shape.sampler.adaptation.tuning import make_tuning
from pymc_shape.sampler.mcmc.block import Block, CurvePlan, Plan, log_priors_at, make_block
from pymc_shape.sampler.mcmc.counts import COUNTS
from pymc_shape.sampler.mcmc.log_density import LogDensity, ModelFunction, call_rows
from pymc_shape.sampler.settings import NutsOptions

# It stands in for the package's `__init__`, so that the second process need not import PyMC.
_PROGRAM = """
import gc, sys, types
gc.disable()
sys.modules["pymc_shape"] = package = types.ModuleType("pymc_shape")
package.__path__, sys.path[:] = sys.argv[1:2], sys.argv[2:]
from pymc_shape.sampler.precompile import compile_sweep
compile_sweep({trajectories})
"""
_NOTHING = ModelFunction(lambda *_: None)
_QUIET = 2.0  # Seconds for which a model may compile without a word.
_log = logging.getLogger("pymc")


# The sweep has two compiled forms, with and without `trajectories`.
_started: dict[bool, subprocess.Popen[bytes] | None] = {}


def _tiny_model() -> tuple[Floats, LogDensity, Block]:
    """A point, a density that is nowhere finite, and a block."""
    x, support = np.ones(3), parse_shape("peak", n_knots=3).support
    density = LogDensity(_NOTHING, _NOTHING, _NOTHING, False, 0, np.zeros(4))
    return x, density, make_block(Plan([CurvePlan(support, 0, 1)]), x, 4)


def _idle_arguments(trajectories: bool) -> tuple[Any, ...]:
    """Those for which `sweep.run` does nothing."""
    x, density, block = _tiny_model()
    tree, tuning = block.tree if trajectories else None, make_tuning(block, NutsOptions()._asdict())
    rest = 0.0, 1, np.empty((1, x.size)), np.zeros(1, COUNTS), np.random.default_rng(0)
    return x, block, tree, density, tuning, sweep.Moves(), *rest


def _turn(name: str) -> AbstractContextManager[None]:
    return in_turn(cache_folder(sweep.run), name) if has_disk_cache(sweep.run) else nullcontext()


def compile_sweep(trajectories: bool) -> None:
    with _turn(f"sweep-{trajectories:d}"):
        sweep.run(*_idle_arguments(trajectories))


def _compile_the_rest() -> None:
    (x, density, block), rng = _tiny_model(), np.random.default_rng(0)
    call_rows(density, _NOTHING, x[None], 1)
    prior_terms(x, np.array(1.0), np.array(1.0), NO_TABLE)  # For the guard.
    correlation_row(3, 1.0, 1.0)
    multiply_rows(block.state.covariance, draw_rows(block.state.covariance, 1, rng))
    log_priors_at(x, block, density)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@cache
def _announce() -> None:
    _log.info("Compiling pymc-shape's sampler, which takes about half a minute. It is then saved.")


def start_compiling(trajectories: bool, announces: bool) -> None:
    """Start the second process, if there is work for one.

    Its code comes back through numba's cache. If it fails, that is only a loss of time.
    """
    if trajectories in _started:
        return
    _started[trajectories] = None
    if not needs_compiling(sweep.run, _idle_arguments(trajectories)):
        return
    if announces:
        _announce()
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # Not if embedded.
    if has_disk_cache(sweep.run) and usable_cores() > 1 and is_python:
        paths = map(str, [Path(__file__).parents[1], *sys.path])
        command = [sys.executable, "-P", "-c", _PROGRAM.format(trajectories=trajectories), *paths]
        silent: Any = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        with suppress(OSError):
            process = _started[trajectories] = subprocess.Popen(command, **silent)
            atexit.register(process.kill)


@cache
def _finish(trajectories: bool) -> None:
    with np.errstate(all="ignore"):
        with _turn("rest"):
            _compile_the_rest()
        if (process := _started[trajectories]) is not None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE)
            process.kill()
        compile_sweep(trajectories)


@contextmanager
def precompiling(trajectories: bool, announces: bool) -> Iterator[None]:
    """Compile the model inside this context. When it ends, the sampler is ready too."""
    with garbage_collection.paused():
        start_compiling(trajectories, announces)
        notice = Timer(_QUIET, _log.info, ["Compiling this kind of model. It is then saved."])
        if announces:
            notice.start()
        try:
            yield
        finally:
            notice.cancel()
        _finish(trajectories)
