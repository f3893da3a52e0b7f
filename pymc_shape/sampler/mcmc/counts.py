"""What a draw did. The steps' statistics come from these."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Record, Records, record_type
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.sampler.mcmc.nuts import NutsInfo


class Counts(NamedTuple):
    sweeps: int = 0
    paths: int = 0
    accepted_paths: int = 0
    reflections: int = 0
    abandoned: int = 0
    centred: int = 0
    accepted_centred: int = 0
    noncentred: int = 0  # The scaling walks too.
    accepted_noncentred: int = 0
    log_posterior: float = 0  # Without any terms that involve only other steps' variables.
    trajectories: int = 0
    steps: int = 0
    acceptance: float = 0  # Summed over the trajectories.
    diverging: int = 0
    reached_max_depth: int = 0
    depth: int = 0  # This and the rest are the last trajectory's, or the first divergent one's.
    place: int = 0
    kinetic: float = 0
    energy_error: float = 0
    max_energy_error: float = 0


COUNTS = record_type(**Counts.__annotations__)  # The same, as compiled code adds to them.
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
    for name in set(Counts._fields).difference(_OF_ONE, ["sweeps"]):
        total[name] += counts[name]
