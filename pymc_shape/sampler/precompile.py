"""Compiles the kernels that a model needs, or loads them from disk, before any worker is started.

The sweep takes longest, so a second process compiles it while this one compiles the model.
"""

import atexit
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymc_shape import garbage_collection
from pymc_shape.adaptation.tuning import make_tuning
from pymc_shape.grouped import sweep as grouped_sweep
from pymc_shape.grouped import warmup as grouped_warmup
from pymc_shape.grouped.block import GroupPlan
from pymc_shape.grouped.block import make_block as make_grouped_block
from pymc_shape.linalg.jit import has_disk_cache, needs_compiling
from pymc_shape.mcmc.block import CurvePlan, Plan, log_priors_at, make_block
from pymc_shape.mcmc.counts import COUNTS
from pymc_shape.mcmc.log_density import LogDensity, ModelFunction, call_rows
from pymc_shape.prior.covariance import draw_rows, multiply_rows
from pymc_shape.prior.density import prior_terms
from pymc_shape.prior.matern import correlation_row
from pymc_shape.prior.orthant import NO_TABLE
from pymc_shape.prior.shapes import parse_shape
from pymc_shape.sampler import sweep
from pymc_shape.sampler.settings import NutsOptions

# It stands in for the package's `__init__`, so that the second process need not import PyMC.
_PROGRAM = """
import gc, sys, types
gc.disable()
sys.modules["pymc_shape"] = package = types.ModuleType("pymc_shape")
package.__path__, sys.path[:] = sys.argv[1:2], sys.argv[2:]
from pymc_shape.sampler.precompile import Kernels, compile_sweeps
compile_sweeps({kernels!r})
"""
_NOTHING = ModelFunction(lambda *_: None)
_PATIENCE = 600  # Seconds, after which this process compiles the sweeps itself.
_log = logging.getLogger("pymc")


class Kernels(NamedTuple):
    """What a model has, as far as that decides which code is compiled."""

    lone_curves: bool = True
    trajectories: bool = False  # Beside the lone curves.
    groups: bool = False
    collapses: bool = False  # Whether groups are integrated out.


_started: dict[Kernels, subprocess.Popen[bytes] | None] = {}


def _tiny_model() -> tuple[Any, LogDensity, Any, Any]:
    """A point, a density that is nowhere finite, and a block of each kind."""
    x, support = np.ones(3), parse_shape("peak", n_knots=3).support
    density = LogDensity(_NOTHING, _NOTHING, _NOTHING, False, 0, np.zeros(4))
    lone = make_block(Plan([CurvePlan(support, 0, 1)]), x, 4)
    return x, density, lone, make_grouped_block(GroupPlan(support, range(3), (), 0), x.size)


def _sweeps(kernels: Kernels) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """The entry points that run sweeps, each with arguments for which it does nothing."""
    (x, density, lone, grouped), options = _tiny_model(), NutsOptions()._asdict()
    rest = 0.0, 1, np.empty((1, x.size)), np.zeros(1, COUNTS), np.random.default_rng(0)
    if kernels.lone_curves:
        tree, tuning = lone.tree if kernels.trajectories else None, make_tuning(lone, options)
        yield sweep.run, (x, lone, tree, density, tuning, sweep.Moves(), *rest)
    if kernels.groups:
        moves, tuned = grouped_sweep.GroupMoves(), grouped_warmup.make_tuning(grouped, options)
        yield grouped_sweep.run, (x, grouped, density, tuned, moves, *rest)


def compile_sweeps(kernels: Kernels) -> None:
    for function, arguments in _sweeps(kernels):
        function(*arguments)


def _compile_the_rest(kernels: Kernels) -> None:
    x, density, lone, grouped = _tiny_model()
    rng = np.random.default_rng(0)
    call_rows(density, _NOTHING, x[None], 1)
    prior_terms(x, np.array(1.0), np.array(1.0), NO_TABLE)  # For the guard.
    if kernels.lone_curves:
        correlation_row(3, 1.0, 1.0)
        multiply_rows(lone.state.covariance, draw_rows(lone.state.covariance, 1, rng))
        log_priors_at(x, lone, density)
    if kernels.groups:
        grouped_sweep.place_state(x, grouped, density)
    if kernels.collapses:
        from pymc_shape.collapsed.marginal import Expansion, Marginal

        expansion = Expansion(np.ones((1, 3)), np.eye(3)[None], np.ones(3))
        marginal = Marginal(expansion, grouped, density)
        marginal.expand(x)
        marginal.weigh(np.ones((2, 3)), True, 1, rng)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@cache
def _announce() -> None:
    _log.info("Compiling pymc-shape's sampler, which takes about half a minute. It is then saved.")


def start_compiling(kernels: Kernels, announces: bool) -> None:
    """Start the second process, if there is work for one.

    Its code comes back through numba's cache. If it fails, that is only a loss of time.
    """
    if kernels in _started:
        return
    _started[kernels] = None
    if not any(needs_compiling(*call) for call in _sweeps(kernels)):
        return
    if announces:
        _announce()
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # Not if embedded.
    if has_disk_cache(sweep.run) and usable_cores() > 1 and is_python:
        paths = map(str, [Path(__file__).parents[1], *sys.path])
        command = [sys.executable, "-P", "-c", _PROGRAM.format(kernels=kernels), *paths]
        silent: Any = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        with suppress(OSError):
            process = _started[kernels] = subprocess.Popen(command, **silent)
            atexit.register(process.kill)


@cache
def _finish(kernels: Kernels) -> None:
    with np.errstate(all="ignore"):
        _compile_the_rest(kernels)
        if (process := _started[kernels]) is not None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
            process.kill()
        compile_sweeps(kernels)


@contextmanager
def precompiling(kernels: Kernels, announces: bool) -> Iterator[None]:
    """Compile the model inside this context. When it ends, the kernels are ready too."""
    with garbage_collection.paused():
        start_compiling(kernels, announces)
        yield
        _finish(kernels)
