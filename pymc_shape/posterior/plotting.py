"""A picture of a curve."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.inputs.columns import read_column, to_numbers
from pymc_shape.model.curve import Curve
from pymc_shape.posterior.links import choose_link
from pymc_shape.posterior.prediction import default_grid, values_at
from pymc_shape.posterior.traces import Draws, read_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIZE = 401
_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400, "milliseconds": 86_400_000}


def _read_points(data: Any, curve: Curve) -> tuple[Floats, Floats]:
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise ValueError(
            f"`data` is a {type(data).__name__} that is not a pair. Pass two columns as "
            "data=(x, y), such as data=(df['dose'], df['response'])."
        )
    x = curve.axis.positions(data[0], "data[0]")
    y = to_numbers(read_column(data[1], "data[1]"), "data[1]")
    if x.size != y.size:
        raise ValueError(
            f"`data` has {x.size:,} values of x and {y.size:,} of y. Pass columns of one length."
        )
    shown = np.isfinite(x) & np.isfinite(y)
    return x[shown], y[shown]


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
    data: tuple[Any, Any] | None = None,
    ax: "Axes | None" = None,
    group: str = "posterior",
) -> "Axes":
    """Draw a curve's mean and a pointwise credible band over its domain.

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
    data : (x, y), optional
        Two columns to draw as points, as they are: divide counts by their trials or exposure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure. Each curve on the same axes takes a new colour.
    group : str, default "posterior"
        The group of draws to use, such as "prior".

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = ps.plot_curve(idata, "f", data=(cars["horsepower"], cars["mpg"]))
    >>> ax.figure.savefig("mpg.png")
    """
    draws = read_draws(idata, name, group)
    curve, linked = draws.record.curve, draws.record.response
    derivative, link = curve.check_derivative(derivative), choose_link(draws, response)
    if not isinstance(prob, Real) or not 0 < prob < 1:
        raise ValueError(f"`prob` is {prob!r}. Pass a probability between 0 and 1, such as 0.95.")
    points = None if data is None else _read_points(data, curve)
    if points is not None and linked and linked.link != link:
        warnings.warn(
            f"The curve is drawn on the {linked.link} scale, but `data` is drawn as it is. "
            "Pass response=True to compare the curve with proportions or rates.",
            UserWarning,
            stacklevel=2,
        )
    grid = default_grid(curve, _GRID_SIZE)
    values = values_at(draws, grid, derivative, link)
    band = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    elif not hasattr(ax, "fill_between"):
        raise TypeError(f"`ax` is a {type(ax).__name__}. Pass one Matplotlib Axes, or None.")
    shown = _set_up_x(ax, curve)
    marker = "o" if curve.axis.kind == "category" else None
    (line,) = ax.plot(shown(grid), values.mean(axis=0), marker=marker, label=f"{group} mean")
    style: dict[str, Any] = {"color": line.get_color(), "alpha": 0.3, "linewidth": 0}
    ax.fill_between(shown(grid), band[0], band[1], label=f"{100 * prob:g}% band", **style)
    if points is not None:
        x, y = points
        opacity = float(np.clip(10 / np.sqrt(max(x.size, 1)), 0.05, 0.7))
        style = {"color": "0.3", "alpha": opacity, "linewidth": 0, "zorder": 0.9}
        ax.scatter(shown(x), y, s=14, label="data", rasterized=x.size > 5000, **style)
    ax.set_ylabel(_y_label(draws, derivative, response))
    return ax
