"""Effective draws per CPU second, with tuning counted and compilation not."""

import logging
import os
import time
import tracemalloc
import warnings
from dataclasses import dataclass

import arviz as az
import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

WATCHED = ("f", "g", "amplitude", "g_amplitude", "nu", "ls")


@dataclass
class Result:
    ess: float
    rhat: float
    seconds: float
    setup: float  # Building and compiling, with whatever the disk caches held.

    @property
    def speed(self):
        return self.ess / self.seconds

    @property
    def converged(self):
        return self.rhat <= 1.01

    def __str__(self):
        speed = f"{self.speed:,.0f}" if self.speed >= 10 else f"{self.speed:.2g}"
        return f"{speed} ({self.rhat:.3f}{'' if self.converged else ', not converged'})"


def best(results):
    """The fastest that converged, or failing that the fastest."""
    return max(results, key=lambda result: (result.converged, result.speed))


def ratio(ours, peer):
    value = ours.speed / peer.speed
    shown = f"{value:,.0f}" if value >= 10 else f"{value:.1f}"
    return shown if peer.converged and ours.converged else f"roughly {shown}"


def prepare():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    threadpool_limits(1)
    if hasattr(os, "sched_setaffinity"):  # Threads on neighbouring cores slow each other down.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.filterwarnings("ignore", "The data press hard")


def summarise(posterior, seconds, setup, scalars):
    """The worst over the hyperparameters and 25 rows of each curve, and all `scalars` if true."""
    series = []
    for name in (
        k for k, v in posterior.data_vars.items() if k in WATCHED or (scalars and v.ndim == 2)
    ):
        draws = np.atleast_3d(posterior[name].values)
        draws = draws[:, np.isfinite(draws).all(axis=(0, 2))]  # Chains cut short are padded.
        series += list(np.moveaxis(draws[:, :, :: max(1, draws.shape[2] // 25)], 2, 0))
    if not series or series[0].shape[1] < 8:
        return Result(4, np.inf, seconds, setup)  # At best one draw for each chain.
    ess, rhat = min(float(az.ess(s)) for s in series), max(float(az.rhat(s)) for s in series)
    return Result(ess, rhat, seconds, setup)


def time_ours(model, scalars=False, **options):
    start, stamps = time.process_time(), []
    options = {"chains": 4, "cores": 1, "random_seed": 0, "progressbar": False} | options
    idata = pm.sample(
        model=model,
        compute_convergence_checks=False,
        callback=lambda trace, draw: stamps.append(time.process_time()),
        **options,
    )
    return summarise(idata["posterior"], stamps[-1] - stamps[0], stamps[0] - start, scalars)


def cost_after_tuning(model, kept, tune, draws):
    """Seconds to set up and to draw, those draws' summed statistics, and tuning's peak memory."""
    start, stamps = time.process_time(), []

    def watch(trace, draw):
        if not stamps:  # By now the model is compiled, and the trace has its room.
            tracemalloc.start()
        if draw.draw_idx == tune:
            watch.peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        stamps.append(time.process_time())

    options = {"chains": 1, "random_seed": 0, "var_names": [kept], "callback": watch}
    options |= {"progressbar": False, "compute_convergence_checks": False}
    found = pm.sample(draws, tune=tune, model=model, **options)["sample_stats"]
    totals = {name: found[name].values[0, 1:].sum() for name in ("n_steps", "ellipse_sweeps")}
    return stamps[0] - start, np.ptp(stamps[tune:]), totals, watch.peak


def time_nutpie(model, adaptation, limit, scalars=False):
    """Default length first. If that has not converged, a longer run, which favours the peer."""
    import nutpie

    start = time.process_time()
    compiled = nutpie.compile_pymc_model(model)
    setup, draws = time.process_time() - start, 1000
    while True:
        # The chains run side by side, so that all have draws if time runs out.
        options = {"chains": 4, "cores": 4, "seed": 0, "progress_bar": False, "save_warmup": False}
        start = time.process_time()
        run = nutpie.sample(compiled, draws=draws, adaptation=adaptation, blocking=False, **options)
        trace = None
        while trace is None:
            try:
                trace = run.wait(timeout=2)
            except TimeoutError:
                trace = run.abort() if time.process_time() - start > limit else None
        result = summarise(trace["posterior"], time.process_time() - start, setup, scalars)
        if result.converged or 3 * result.seconds > limit or draws > 9000:
            return result
        draws *= 3
