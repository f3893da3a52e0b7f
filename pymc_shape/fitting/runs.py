"""Runs of a model's chains, each twice as long as the last, and all with as many draws."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.util import get_random_generator
from rich.console import Console
from rich.progress import Progress

from pymc_shape.fitting.chains import Chains, Division, divide
from pymc_shape.fitting.recording import TraceWriter
from pymc_shape.model.inputs.naming import warn
from pymc_shape.sampler.block_sampler import NoDensityError
from pymc_shape.sampler.precompile import usable_cores
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.compiled_nuts import read_nuts_options
from pymc_shape.steps.warning import pressed_message

DEFAULTS = {"chains": 4, "tune": 500, "draws": 1000}
_MINIMUMS = {"draws": 1, "tune": 0, "chains": 1, "cores": 1}
_OTHER_KEYWORDS = "progressbar", "quiet", "compute_convergence_checks", "cores", "target_accept"


class Run(NamedTuple):
    idata: Any
    work: float  # Very roughly, how many numbers a draw goes through.


def shows_progress(options: dict[str, Any]) -> bool:
    return bool(options.get("progressbar", True)) and not options.get("quiet", False)


@contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    with Progress(console=Console(stderr=True), disable=not shown) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))


def _suits_threads(key: str, value: Any) -> bool:
    """Any other of `pm.sample`'s keywords, or a bad value, is left to it."""
    if key in _MINIMUMS and not (key == "cores" and value is None):
        return isinstance(value, Integral) and int(value) >= _MINIMUMS[key]
    if key == "random_seed":
        return not (isinstance(value, Integral) and value < 0)
    return key in _OTHER_KEYWORDS


def _on_threads(
    model: Any, beside: Division, options: dict[str, Any], may_extend: bool
) -> Iterator[Run]:
    """Each run carries on from the last."""
    count, tune, draws = options["chains"], options["tune"], options["draws"]
    rngs, shown = get_random_generator(options.get("random_seed")), shows_progress(options)
    nuts = read_nuts_options({key: options[key] for key in options.keys() & {"target_accept"}})
    threads = options.get("cores") or usable_cores()
    chains = Chains(model, beside, rngs.spawn(count), threads, nuts, may_extend, shown)
    writer, started = TraceWriter(model), time.perf_counter()
    with _progress(f"Sampling {count} chains", count * (tune + draws), shown) as advance:
        chains.tune(tune, advance)
        chains.draw(draws, advance)
    if pressed := chains.pressed:
        warn(pressed_message(pressed))
    while True:
        idata = writer.write(chains.values, chains.statistics, time.perf_counter() - started, tune)
        yield Run(idata, chains.work_per_draw)
        with _progress("Sampling until they agree", count * (draws // 2), shown) as advance:
            chains.double(advance)


def _default_cores(mp_ctx: Any) -> int:
    """A forked worker starts at once. Any other takes longer than most fits do."""
    context = multiprocessing.get_context(mp_ctx) if isinstance(mp_ctx, str | None) else mp_ctx
    forks = sys.platform == "linux" and context.get_start_method() == "fork"
    return min(4, usable_cores()) if forks else 1


def _through_pymc(model: Any, options: dict[str, Any], size: int) -> Iterator[Run]:
    """`pm.sample` cannot carry on, so each run starts afresh. `size` is the work of a gradient."""
    options = {"cores": _default_cores(options.get("mp_ctx"))} | options
    options["compute_convergence_checks"] = False
    while True:
        idata = pm.sample(model=model, **options)
        found = idata["sample_stats"]
        sweeps = int(np.ceil(found["ellipse_sweeps"].mean()))
        yield Run(idata, size * (sweeps + np.mean(found.get("n_steps", 0)).item()))
        if found["ellipse_sweeps"].size < options["draws"] * (options["chains"] or 2):
            return  # The user has interrupted it.
        options[CirculantESS.name] = options.get(CirculantESS.name, {}) | {"sweeps": 2 * sweeps}


def runs(model: Any, options: dict[str, Any], size: int, may_extend: bool) -> Iterator[Run]:
    """`options` are keywords of `pm.sample`, with all the `DEFAULTS`."""
    if all(_suits_threads(*item) for item in options.items()) and (beside := divide(model)):
        with suppress(NoDensityError):  # pm.sample will say what is wrong with the start.
            yield from _on_threads(model, beside, options, may_extend)
    yield from _through_pymc(model, options, size)
