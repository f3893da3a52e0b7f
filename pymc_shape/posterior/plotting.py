"""A picture of a curve."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats
from pymc_shape.inputs.columns import read_column, to_numbers
from pymc_shape.inputs.labels import codes_of, plain_labels
from pymc_shape.model.curve import Curve
from pymc_shape.posterior.links import choose_link
from pymc_shape.posterior.prediction import default_grid, values_at
from pymc_shape.posterior.traces import Draws, read_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIZE = 401
FEW_GROUPS = 8  # More are drawn as thin lines.
_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400, "milliseconds": 86_400_000}


class _Points(NamedTuple):
    x: Floats
    y: Floats
    labels: pd.Index | None  # Of their groups.


def _read_points(data: Any, draws: Draws) -> _Points:
    most = 3 if draws.record.group_dim else 2
    if not isinstance(data, tuple | list) or not 2 <= len(data) <= most:
        raise ValueError(
            f"`data` is a {type(data).__name__} that is not a pair. Pass two columns as "
            "data=(x, y), such as data=(df['dose'], df['response'])."
            + " A third may give each point's group."
            * (most > 2)
        )
    x = draws.record.curve.axis.positions(data[0], "data[0]")
    y = to_numbers(read_column(data[1], "data[1]"), "data[1]")
    labels = plain_labels(data[2], "data[2]") if len(data) > 2 else None
    for what, column in (("y", y), ("the groups", labels)):
        if column is not None and x.size != column.size:
            raise ValueError(
                f"`data` has {x.size:,} values of x and {column.size:,} of {what}. "
                "Pass columns of one length."
            )
    shown = np.isfinite(x) & np.isfinite(y) & (labels is None or labels.notna())
    return _Points(x[shown], y[shown], None if labels is None else labels[shown])


def _in_groups(points: _Points, labels: pd.Index, everyone: Draws) -> _Points:
    """Those with one of the `labels`. Any other must be that of a group in `everyone`."""
    known = plain_labels(everyone.layout.coords[everyone.record.group_dim].values.ravel(), "by")
    found = known[codes_of(points.labels, known, "data[2]")]
    wanted = found.isin(labels)
    return _Points(points.x[wanted], points.y[wanted], found[wanted])


def _y_label(draws: Draws, derivative: int, response: bool) -> str:
    linked, axis = draws.record.response, draws.record.curve.axis
    label = (linked and linked.label) or draws.name
    if linked and linked.link != "identity":
        quantity = "probability" if linked.link == "logit" else "rate"
        label += f" ({quantity})" if response else f" ({linked.link} {quantity})"
    if not derivative:
        return label
    unit = {"number": "", "category": ", per level"}.get(axis.kind, ", per day")
    if derivative == 1:
        return f"slope of {label}{unit}"
    return f"second derivative of {label}{unit and unit + '²'}"


def _set_up_x(ax: "Axes", curve: Curve) -> Callable[[Floats], Any]:
    """Label the horizontal axis, and return the map from positions to what it shows."""
    axis, label = curve.axis, curve.axis.label or "x"
    if axis.kind == "duration":
        # Matplotlib has no axis for durations.
        unit = next((u for u in _PER_DAY if curve.width * _PER_DAY[u] >= 3), "milliseconds")
        ax.set_xlabel(f"{label} ({unit})")
        return lambda positions: positions * _PER_DAY[unit]
    ax.set_xlabel(label)
    if axis.kind == "category":
        ax.set_xticks(range(len(axis.levels)), [str(level) for level in axis.levels])
    if axis.kind != "date":
        return lambda positions: positions
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    zone = axis.index(np.zeros(1)).tz
    ax.xaxis.axis_date(zone)
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    return axis.values


def plot_curve(
    idata: Any,
    name: str,
    *,
    derivative: int = 0,
    response: bool = False,
    prob: float = 0.95,
    data: tuple[Any, ...] | None = None,
    ax: "Axes | None" = None,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
) -> "Axes":
    """Draw a curve's mean and a pointwise credible band over its domain.

    Up to eight groups get a band each, and a legend. More are thin lines, around the shared curve
    if they are pooled.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`.
    derivative : int, default 0
        0 or 1, or 2 for convex and concave curves, as in `predict`.
    response : bool, default False
        Undo the link that `fit` used, giving a probability, or a rate per unit of exposure.
    prob : float, default 0.95
        The probability inside the band, with equal tails. The band is for the curve, not for new
        observations.
    data : (x, y) or (x, y, labels), optional
        Columns to draw as points, as they are: divide counts by their trials or exposure. With
        labels, only the points of the groups drawn appear, each in its curve's colour.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure. Each curve on the same axes takes a new colour.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = ps.plot_curve(idata, "f", data=(cars["horsepower"], cars["mpg"]))
    >>> ax.figure.savefig("mpg.png")
    """
    draws = read_draws(idata, name, group, by, shared)
    curve, linked = draws.record.curve, draws.record.response
    derivative, link = curve.check_derivative(derivative), choose_link(draws, response)
    if not isinstance(prob, Real) or not 0 < prob < 1:
        raise ValueError(f"`prob` is {prob!r}. Pass a probability between 0 and 1, such as 0.95.")
    points = None if data is None else _read_points(data, draws)
    if points is not None and linked and linked.link != link:
        warnings.warn(
            f"The curve is drawn on the {linked.link} scale, but `data` is drawn as it is. "
            "Pass response=True to compare the curve with proportions or rates.",
            UserWarning,
            stacklevel=2,
        )
    grid = default_grid(curve, _GRID_SIZE)
    dimension = draws.record.group_dim
    labels = draws.layout.coords.get(dimension)
    labels = None if labels is None or shared else plain_labels(labels.values.ravel(), "by")
    many = labels is not None and labels.size > FEW_GROUPS
    if points is not None and points.labels is not None and labels is not None:
        points = _in_groups(points, labels, read_draws(idata, name, group))

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    elif not hasattr(ax, "fill_between"):
        raise TypeError(f"`ax` is a {type(ax).__name__}. Pass one Matplotlib Axes, or None.")
    shown = _set_up_x(ax, curve)
    marker = "o" if curve.axis.kind == "category" else None

    def draw_band(one: Draws, label: str, band_label: str | None, color: Any = None) -> Any:
        values = values_at(one, grid, derivative, link)
        low, high = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        (line,) = ax.plot(shown(grid), values.mean(axis=0), marker=marker, label=label, color=color)
        style: dict[str, Any] = {"color": line.get_color(), "alpha": 0.3, "linewidth": 0}
        ax.fill_between(shown(grid), low, high, label=band_label, **style)
        return line.get_color()

    colors: Any = "0.3"
    if labels is None:
        draw_band(draws, f"{group} mean", f"{100 * prob:g}% band")
    elif many:
        means = [values_at(one, grid, derivative, link).mean(axis=0) for one in draws.each_group()]
        lines = ax.plot(shown(grid), np.transpose(means), color="0.5", linewidth=0.6, alpha=0.6)
        lines[0].set_label(f"{labels.size:,} groups")
        if draws.record.shared:
            draw_band(read_draws(idata, name, group, None, True), "shared", f"{100 * prob:g}% band")
    else:
        pairs = zip(draws.each_group(), labels.astype(str), strict=True)
        used = [draw_band(one, label, None) for one, label in pairs]
        ax.legend(title=dimension if dimension != f"{name}_group" else None)
        if points is not None and points.labels is not None:
            color_of = dict(zip(labels, used, strict=True))
            colors = [color_of[label] for label in points.labels]
    if points is not None:
        x, y = points[:2]
        opacity = float(np.clip(10 / np.sqrt(max(x.size, 1)), 0.05, 0.7))
        style = {"color": colors, "alpha": opacity, "linewidth": 0, "zorder": 0.9}
        ax.scatter(shown(x), y, s=14, label="data", rasterized=x.size > 5000, **style)
    ax.set_ylabel(_y_label(draws, derivative, response))
    return ax
