"""The axes of a curve's picture."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.curve import Curve
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.links import OTHER
from pymc_shape.posterior.traces import Draws, Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400, "milliseconds": 86_400_000}


def literal(text: str) -> str:
    """Matplotlib reads $...$ as mathematics, and legends skip a label that starts with _."""
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def y_label(draws: Sample, derivative: int, response: bool, noise: bool) -> str:
    linked = draws.response
    label = literal((linked and (linked.label or linked.whole)) or draws.name)
    if linked and linked.link == OTHER:
        label += " (linear predictor)"
    elif linked and linked.link != "identity" and not noise:
        family = linked.family or ("binomial" if linked.link == "logit" else "poisson")
        quantity = linked.quantity or FAMILIES[family].quantity
        label += f" ({quantity})" if response else f" ({linked.link} {quantity})"
    if not derivative or not isinstance(draws, Draws):
        return label
    unit = {"number": "", "category": ", per level"}.get(draws.record.curve.axis.kind, ", per day")
    if derivative == 1:
        return f"slope of {label}{unit}"
    return f"second derivative of {label}{unit and unit + '²'}"


def set_up_x(ax: "Axes", curve: Curve) -> Callable[[Floats], Any]:
    """Label the horizontal axis, and return the map from positions to what it shows."""
    axis, label = curve.axis, literal(curve.axis.label or "x")
    if axis.kind == "duration":
        # Matplotlib has no axis for durations.
        unit = next((u for u in _PER_DAY if curve.width * _PER_DAY[u] >= 3), "milliseconds")
        ax.set_xlabel(f"{label} ({unit})")
        return lambda positions: positions * _PER_DAY[unit]
    ax.set_xlabel(label)
    if axis.kind == "category":
        ax.set_xticks(range(len(axis.levels)), [literal(str(level)) for level in axis.levels])
    if axis.kind != "date":
        return lambda positions: positions
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    zone = axis.index(np.zeros(1)).tz
    ax.xaxis.axis_date(zone)
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    return axis.values


def draw_points(ax: "Axes", x: Any, y: Floats, colors: Any) -> None:
    opacity = float(np.clip(10 / np.sqrt(max(y.size, 1)), 0.05, 0.7))
    style: dict[str, Any] = {"color": colors, "alpha": opacity, "linewidth": 0, "zorder": 0.9}
    label = None if "data" in ax.get_legend_handles_labels()[1] else "data"
    ax.scatter(x, y, s=14, label=label, rasterized=y.size > 5000, **style)
