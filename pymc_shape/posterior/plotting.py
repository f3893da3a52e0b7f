"""A picture of a curve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.naming import about, naming, warn
from pymc_shape.model.links import OTHER
from pymc_shape.posterior.axes import draw_points, literal, set_up_x, y_label
from pymc_shape.posterior.links import choose_link
from pymc_shape.posterior.noise import read_noise, read_seed
from pymc_shape.posterior.points import Points, in_groups, read_points
from pymc_shape.posterior.summary import check_band, depths_of, simultaneous_ends, summarize
from pymc_shape.posterior.sums import Sum, read_named
from pymc_shape.posterior.traces import Draws, read_draws
from pymc_shape.posterior.values import values_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIZE = 401
FEW_GROUPS = 8  # More are drawn as thin lines.
FEW_LEVELS = 30  # More get no labels.


def _check_style(ax: Any, color: Any) -> None:
    from matplotlib.colors import is_color_like

    if ax is not None and not hasattr(ax, "fill_between"):
        raise TypeError(f"`ax` is a {type(ax).__name__}. Pass one Matplotlib Axes, or None.")
    if color is not None and not is_color_like(color):
        raise ValueError(f"`color` is {color!r}. Pass one Matplotlib colour, such as 'C1'.")


def _grid(draws: Draws, points: Points | None, beyond: bool) -> Floats:
    """Over the domain or one group's own x and, if `beyond`, on to the furthest points."""
    curve = draws.record.curve
    grid = curve.grid(_GRID_SIZE, draws.spans[0])
    if not beyond or points is None or not points.x.size:
        return grid
    ends = min(points.x.min(), grid[0]), max(points.x.max(), grid[-1])
    return np.union1d(grid, points.x if curve.axis.kind == "category" else np.linspace(*ends, 101))


def _plot_factor(factor: Sum, summary: Any, style: dict[str, Any], ax: "Axes") -> None:
    """A point and an interval for each level."""
    places, (term,) = np.arange(summary.sizes["x"]), factor.terms
    few = places.size <= FEW_LEVELS
    (line,) = ax.plot(places, summary["mean"], "o", markersize=4 if few else 2, **style)
    ends = np.array([summary["lower"], summary["upper"]])  # Capped, as a point can hide the rest.
    ax.plot([places, places], ends, "_-", color=line.get_color(), ms=16 * few, lw=0.5 + few)
    labels = [literal(label) for label in factor.labels_of(term).astype(str)] if few else []
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places[: len(labels)], labels, **(slanted if len("  ".join(labels)) > 36 else {}))
    ax.set_xlim(-0.6, places.size - 0.4)
    ax.set_xlabel(literal(term.column) + f" ({places.size:,} levels)" * (not few))
    if style["label"] is not None:
        ax.legend()


def _new_axes() -> "Axes":
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plot_curve(
    idata: Any,
    name: str,
    *,
    derivative: int = 0,
    response: bool = False,
    prob: float = 0.95,
    simultaneous: bool = False,
    data: tuple[Any, ...] | None = None,
    ax: "Axes | None" = None,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
    label: str | None = None,
    color: Any = None,
    extrapolate: str | None = None,
    noise: bool = False,
    trials: Any = None,
    exposure: Any = None,
    sigma: Any = None,
    weights: Any = None,
    random_seed: Any = None,
) -> "Axes":
    """Draw a curve's mean and a credible band over its domain.

    Each group is drawn over the range of its own x. Up to eight get a band each, and a legend. More
    are thin lines, around the shared curve if they are pooled.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`, or with several terms one of their columns.
    derivative : int, default 0
        From -1 to 2, as in `predict`.
    response : bool, default False
        Undo the link that `fit` or Bambi used, giving a probability, a mean or a rate.
    prob : float, default 0.95
        The probability inside the band, with equal tails.
    simultaneous : bool, default False
        Widen the band until it holds the whole curve with that probability.
    data : (x, y) or (x, y, labels), optional
        Columns to draw as points, as they are: unless `noise` is True, divide counts by their
        trials or exposure. With labels, only the points of the groups drawn appear, each in its
        curve's colour.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure. Each curve on the same axes takes a new colour.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.
    label : str, optional
        The curve's entry in a legend, which is then drawn.
    color : Matplotlib colour, optional
        Of the line and the band.
    extrapolate : "linear" or "flat", optional
        Carry the curve on in this way to any `data` outside its domain.
    noise : bool, default False
        For a trace from `fit`: draw the mean and the band of new observations, in the units of `y`.
    trials, exposure, sigma, weights : scalar, optional
        That of each new observation. The one that `fit` was given is required.
    random_seed : int or Generator, optional
        For the noise.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = ps.plot_curve(idata, "f", data=(cars["horsepower"], cars["mpg"]))
    >>> ps.plot_curve(idata, "f", noise=True, label="new cars", ax=ax)
    >>> ax.figure.savefig("mpg.png")
    """
    draws = read_named(idata, name, group, by, shared)
    if isinstance(draws, Sum) and draws.response.whole:
        _check_style(ax, color)
        if data is not None:
            raise ValueError(f"`data` is given, but {name!r} is a factor. Pass it to `plot_terms`.")
        asked: dict[str, Any] = {"derivative": derivative, "response": response, "noise": noise}
        summary = summarize(idata, name, prob=prob, simultaneous=simultaneous, group=group, **asked)
        ax = _new_axes() if ax is None else ax
        _plot_factor(draws, summary, {"color": color, "label": label and literal(label)}, ax)
        ax.set_ylabel(y_label(draws, 0, response, False))
        return ax
    if not isinstance(draws, Draws) or draws.record.second is not None:
        draws = read_draws(idata, name, group)  # It refuses a sum, or a surface.
    curve, linked = draws.record.curve, draws.record.response
    with naming(name):
        draws = draws.extrapolating(extrapolate)
        derivative, link = curve.check_derivative(derivative), choose_link(draws, response)
        columns = {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
        added, rng = read_noise(noise, draws, derivative, columns, None), read_seed(random_seed)
        check_band(prob, simultaneous, noise)
        _check_style(ax, color)
        points = None if data is None else read_points(data, draws)
        dimension, labels = draws.record.group_dim, None if shared else draws.group_labels
        if points is not None and points.labels is not None and labels is not None:
            points = in_groups(points, labels, read_draws(idata, name, group).group_labels)
        many = labels is not None and labels.size > FEW_GROUPS
        if many and added:
            raise ValueError(
                f"`noise` is True, but more than {FEW_GROUPS} groups get no bands. "
                "Pass a few as `by`."
            )
    link = added.link if added else link
    if points is not None and linked and linked.link not in (link, OTHER):
        message = (
            f"The curve is drawn on the {linked.link} scale, but `data` is drawn as it is. "
            "Pass response=True to compare the curve with proportions or rates."
        )
        warn(about(name, message))
    if points is not None and added and np.any(added.size != 1) and (points.y % 1).any():
        warn(about(name, "The band is for counts, but `data` holds fractions. Pass the counts."))

    ax = _new_axes() if ax is None else ax
    shown = set_up_x(ax, curve)
    marker = "o" if curve.axis.kind == "category" else None
    tails = [(1 - prob) / 2, (1 + prob) / 2]

    def on_grid(one: Draws) -> tuple[Floats, Floats]:
        grid = _grid(one, points, extrapolate is not None)
        return grid, values_at(one, grid, derivative, link)

    def draw_band(one: Draws, line_label: str, band_label: str | None) -> Any:
        grid, values = on_grid(one)
        if added:
            ends = added.band(one, grid, values, tails, rng)
        elif simultaneous:
            ends = simultaneous_ends(values, depths_of(values), prob)
        else:
            ends = np.quantile(values, tails, 0)
        mean = values.mean(axis=0) * (added.size if added else 1.0)
        (line,) = ax.plot(shown(grid), mean, marker=marker, label=literal(line_label), color=color)
        style: dict[str, Any] = {"color": line.get_color(), "alpha": 0.3, "linewidth": 0}
        ax.fill_between(shown(grid), *ends, label=band_label, **style)
        return line.get_color()

    colors: Any = "0.3"
    prefix = "" if label is None else f"{label}: "
    band = (
        f"{100 * prob:g}% {'of new observations' if added else 'band'}" if label is None else None
    )
    if labels is None:
        draw_band(draws, f"{group} mean" if label is None else str(label), band)
    elif many:
        thin: dict[str, Any] = {"color": "0.5" if color is None else color, "linewidth": 0.6}
        for grid, values in map(on_grid, draws.each_group()):
            (line,) = ax.plot(shown(grid), values.mean(axis=0), alpha=0.6, **thin)
        line.set_label(literal(f"{prefix}{labels.size:,} groups"))
        if draws.record.shared:
            common = read_draws(idata, name, group, None, True).extrapolating(extrapolate)
            draw_band(common, f"{prefix}shared", band)
    else:
        pairs = zip(draws.each_group(), labels.astype(str), strict=True)
        used = [draw_band(one, prefix + text, None) for one, text in pairs]
        ax.legend(title=literal(str(dimension)) if dimension != f"{name}_group" else None)
        if points is not None and points.labels is not None:
            color_of = dict(zip(labels, used, strict=True))
            colors = [color_of[text] for text in points.labels]
    if points is not None:
        draw_points(ax, shown(points.x), points.y, colors)
    if label is not None and (labels is None or many):
        ax.legend()
    ax.set_ylabel(y_label(draws, derivative, response, noise))
    return ax
