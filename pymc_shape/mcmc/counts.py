"""What a draw did. The steps' statistics come from these."""

from collections import namedtuple

import numpy as np

from pymc_shape.arrays import Record, Records, record_type
from pymc_shape.linalg.jit import jitable
from pymc_shape.mcmc.nuts import NutsInfo

COUNTS = record_type(
    sweeps=int,
    paths=int,
    accepted_paths=int,
    reflections=int,
    abandoned=int,
    centred=int,
    accepted_centred=int,
    noncentred=int,  # The scaling walks too.
    accepted_noncentred=int,
    log_posterior=float,  # Without any terms that involve only other steps' variables.
    trajectories=int,
    steps=int,
    acceptance=float,  # Summed over the trajectories.
    diverging=int,
    reached_max_depth=int,
    depth=int,  # This and the rest are the last trajectory's, or the first divergent one's.
    place=int,
    kinetic=float,
    energy_error=float,
    max_energy_error=float,
)
Counts = namedtuple("Counts", COUNTS.names)  # type: ignore[misc]  # One draw's, for Python.
NO_COUNTS = Counts._make(np.zeros((), COUNTS).tolist())
_OF_ONE = "depth", "place", "kinetic", "energy_error", "max_energy_error"


@jitable
def count_path(counts: Record, accepted: bool, reflections: int, abandoned: bool) -> None:
    counts.paths += 1
    counts.accepted_paths += accepted
    counts.reflections += reflections
    counts.abandoned += abandoned


@jitable
def count_trajectory(counts: Record, info: NutsInfo, rise: float) -> None:
    """`rise` is how much the log posterior rose."""
    count_path(counts, info.place != 0, info.reflections, info.abandoned)
    if not counts.diverging:
        counts.depth, counts.place = info.depth, info.place
        counts.kinetic = info.kinetic + info.energy_error + rise
        counts.energy_error, counts.max_energy_error = info.energy_error, info.max_energy_error
    counts.trajectories += 1
    counts.steps += info.steps
    counts.acceptance += info.acceptance
    counts.diverging += info.diverging
    counts.reached_max_depth += info.reached_max_depth


def add_block(total: Records, counts: Records) -> None:
    """Add in what one more block did in the same draw."""
    for name in _OF_ONE:
        total[name] = np.where(total["diverging"], total[name], counts[name])
    total["sweeps"] = np.maximum(total["sweeps"], counts["sweeps"])
    for name in set(COUNTS.names or ()).difference(_OF_ONE, ["sweeps"]):
        total[name] += counts[name]
