"""Samples a small model until its chains agree, and gives the trace that `pm.sample` would."""

import logging
import time
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from pymc.util import get_random_generator
from rich.console import Console
from rich.progress import Progress

from pymc_shape.arrays import Floats
from pymc_shape.fitting.building import NAME, Built
from pymc_shape.fitting.chains import Chains, needs_only_our_steps
from pymc_shape.fitting.convergence import diagnose
from pymc_shape.fitting.recording import TraceWriter
from pymc_shape.model.inputs.naming import warn
from pymc_shape.posterior.traces import read_draws
from pymc_shape.posterior.values import values_at
from pymc_shape.sampler.precompile import usable_cores
from pymc_shape.steps.warning import pressed_message

MOST_ROWS = 5_000
_MINIMUMS = {"draws": 1, "tune": 0, "chains": 1, "cores": 1}
_SWITCHES = "progressbar", "quiet", "compute_convergence_checks"
RHAT, ESS_PER_CHAIN = 1.01, 100
# The chains aim a little higher, since only some of the curve's points are checked.
_AIM_RHAT, _AIM_ESS_PER_CHAIN = 1.008, 125
_POINTS, _POINTS_IN_A_GROUP = 60, 12
# They double their length this often if need be, and then until a draw would cost this much work.
_PATIENCE, _PATIENCE_WITH_GROUPS, _MOST_DOUBLINGS = (2, 2e6), (4, 2e7), 6
_log = logging.getLogger("pymc")


def shows_progress(given: dict[str, Any]) -> bool:
    return bool(given.get("progressbar", True)) and not given.get("quiet", False)


def is_small(built: Built, given: dict[str, Any]) -> bool:
    """Whether `sample_small` serves. Any other of `pm.sample`'s keywords, or a bad one, is its."""

    def is_known(key: str, value: Any) -> bool:
        if key in _MINIMUMS and not (key == "cores" and value is None):
            return isinstance(value, Integral) and int(value) >= _MINIMUMS[key]
        if key == "random_seed":
            return not (isinstance(value, Integral) and value < 0)
        return key in (*_SWITCHES, "cores")

    plain = all(is_known(*item) for item in given.items())
    few_rows = built.seen.y.size <= MOST_ROWS or built.grouping is not None
    return plain and few_rows and needs_only_our_steps(built.model)


def _quantities(idata: Any, built: Built) -> Iterator[Floats]:
    """All variables, and each curve at some of the rows, by chain and draw."""
    distinct, posterior = np.unique(built.positions), idata["posterior"]
    size = posterior.sizes["chain"], posterior.sizes["draw"], -1
    yield from (variable.values.reshape(size) for variable in posterior.data_vars.values())
    count = _POINTS if built.grouping is None else _POINTS_IN_A_GROUP
    points = distinct[np.unique(np.linspace(0, distinct.size - 1, count).astype(int))]
    for draws in read_draws(idata, NAME, "posterior").each_group():
        yield values_at(draws, points).reshape(size)


def _complain(rhat: float, ess: float, doublings: int, quiet: bool) -> None:
    found = f"The chains of {NAME!r} have not converged: R-hat is {rhat:.3f} and ESS {ess:.0f}"
    if doublings:
        warn(
            f"{found}, even after running {2**doublings} times as long. The posterior may have "
            "several modes, as when a few rows could be either outliers or the curve. Compare the "
            "chains with az.plot_trace, and choose between them with firmer priors or more data."
        )
    elif not quiet:
        _log.warning(f"{found}. Leave out `draws`, and `fit` runs for longer when it needs to.")


def sample_small(built: Built, given: dict[str, Any]) -> Any:
    """Unless the user has set `draws`, the chains go on while they disagree."""
    model, quiet = built.model, given.get("quiet", False)
    count, tune, draws = given.get("chains", 4), given.get("tune", 500), given.get("draws", 1000)
    shown = shows_progress(given)
    may_extend = "draws" not in given and count > 1
    rngs = get_random_generator(given.get("random_seed")).spawn(count)
    chains = Chains(model, rngs, given.get("cores") or usable_cores(), may_extend, shown)
    writer, started = TraceWriter(model), time.perf_counter()

    fewest, most_work = _PATIENCE if built.grouping is None else _PATIENCE_WITH_GROUPS
    checks = given.get("compute_convergence_checks", True) and count > 1 and draws >= 100
    with Progress(console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task(f"Sampling {count} chains", total=count * (tune + draws))

        def advance(made: int) -> None:
            bar.advance(task, made)

        chains.tune(tune, advance)
        chains.draw(draws, advance)
        for doublings in range(_MOST_DOUBLINGS + 1):
            seconds = time.perf_counter() - started
            idata = writer.write(chains.values, chains.statistics, seconds, tune)
            rhat, ess = (
                diagnose(_quantities(idata, built)) if checks or may_extend else (1.0, np.inf)
            )
            done = rhat <= _AIM_RHAT and ess >= _AIM_ESS_PER_CHAIN * count
            costly = doublings >= fewest and 2 * chains.work_per_draw > most_work
            if done or costly or not may_extend or doublings == _MOST_DOUBLINGS:
                break
            label = f"R-hat is {rhat:.3f}; sampling for longer"
            bar.reset(task, total=count * (draws // 2), description=label)
            chains.double(advance)
    if pressed := chains.pressed:
        warn(pressed_message(pressed))
    if checks and not quiet and (diverged := np.sum(chains.statistics.get("diverging", 0))):
        _log.warning(f"{diverged} draws diverged after tuning. Raise `target_accept` above 0.8.")
    if checks and not (rhat <= RHAT and ess >= ESS_PER_CHAIN * count):
        _complain(rhat, ess, doublings, quiet)
    return idata
