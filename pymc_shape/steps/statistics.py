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
