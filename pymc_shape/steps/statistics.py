"""What the steps report of their moves. `counts` are one draw's, or a record array for many."""

from typing import Any


def _share(part: Any, whole: Any) -> Any:
    return part / (whole + (whole == 0))


def ellipse_statistics(counts: Any) -> dict[str, Any]:
    return {
        "ellipse_sweeps": counts.sweeps,
        "ellipse_accept": _share(counts.accepted_paths, counts.paths),
        "ellipse_reflections": _share(counts.reflections, counts.paths),
        "ellipse_abandoned": counts.abandoned,
    }


def durbin_statistics(counts: Any) -> dict[str, Any]:
    return {
        "durbin_accept_centred": _share(counts.accepted_centred, counts.centred),
        "durbin_accept_noncentred": _share(counts.accepted_noncentred, counts.noncentred),
    }


def trajectory_statistics(counts: Any, step_size: Any) -> dict[str, Any]:
    """Under the names that PyMC's NUTS uses, after tuning."""
    return {
        "depth": counts.depth,
        "tree_size": counts.steps,
        "step_size": step_size,
        "step_size_bar": step_size,
        "mean_tree_accept": _share(counts.acceptance, counts.trajectories),
        "diverging": counts.diverging > 0,
        "reached_max_treedepth": counts.reached_max_depth > 0,
        "index_in_trajectory": counts.place,
        "energy": counts.kinetic - counts.log_posterior,
        "energy_error": counts.energy_error,
        "max_energy_error": counts.max_energy_error,
        "lp": counts.log_posterior,
    }
