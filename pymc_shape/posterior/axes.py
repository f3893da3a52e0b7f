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
    if derivative < 0:
        return f"integral of {label}{unit.replace('per', 'by the')}"
    if derivative == 1:
        return f"slope of {label}{unit}"
    return f"second derivative of {label}{unit and unit + '²'}"


def set_up_x(ax: "Axes", curve: Curve, side: str = "x") -> Callable[[Floats], Any]:
    """Label one `side` for the curve's x, and return the map from positions to what it shows."""
    axis, drawn = curve.axis, getattr(ax, f"{side}axis")
    label = literal(axis.label or {"x": "x", "y": "z"}[side])
    if axis.kind == "duration":
        # Matplotlib has no axis for durations.
        unit = next((u for u in _PER_DAY if curve.width * _PER_DAY[u] >= 3), "milliseconds")
        drawn.set_label_text(f"{label} ({unit})")
        return lambda positions: positions * _PER_DAY[unit]
    drawn.set_label_text(label)
    if axis.kind == "category":
        drawn.set_ticks(range(len(axis.levels)), [literal(str(level)) for level in axis.levels])
    if axis.kind != "date":
        return lambda positions: positions
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    zone = axis.index(np.zeros(1)).tz
    drawn.axis_date(zone)
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=7)
    drawn.set_major_locator(locator)
    drawn.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    return axis.values


def space_as_knots(ax: "Axes", curve: Curve, side: str) -> None:
    """Give each cell as much of that side as any other, if some would otherwise get little."""
    if curve.axis.kind == "number" and curve.stretches.min() < 0.25:
        getattr(ax, f"set_{side}scale")("function", functions=(curve.to_unit, curve.from_unit))
        marked = curve.knots[:: 1 + curve.knots.size // 9]
        digits = 2 + max(0, int(np.log10(max(abs(marked / np.gradient(marked))))))
        ticks = np.array([float(f"{knot:.{digits}g}") for knot in marked])
        ticks = ticks[(curve.low <= ticks) & (ticks <= curve.high)]
        getattr(ax, f"set_{side}ticks")(ticks, [f"{tick:g}" for tick in ticks])


def draw_points(ax: "Axes", x: Any, y: Floats, colors: Any) -> None:
    opacity = float(np.clip(10 / np.sqrt(max(y.size, 1)), 0.05, 0.7))
    style: dict[str, Any] = {"color": colors, "alpha": opacity, "linewidth": 0, "zorder": 0.9}
    label = None if "data" in ax.get_legend_handles_labels()[1] else "data"
    ax.scatter(x, y, s=14, label=label, rasterized=y.size > 5000, **style)
