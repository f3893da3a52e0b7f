"""A picture of a surface."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import read_column
from pymc_shape.posterior.axes import draw_points, set_up_x, space_as_knots, y_label
from pymc_shape.posterior.links import choose_link
from pymc_shape.posterior.summary import check_band
from pymc_shape.posterior.surfaces import grid_of, surface_values
from pymc_shape.posterior.traces import Draws, read_draws, read_sum_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIZE, _DRAWS = 61, 1000


def draw_contours(
    ax: "Axes", draws: Draws, values: Floats, points: Floats, label: str, cmap: str
) -> None:
    """`values` are at `on_grid`'s positions. `points` have a column for each input."""
    margins, grid = draws.record.margins, grid_of(draws.record.surface, _GRID_SIZE)
    shown = [set_up_x(ax, margin, side) for margin, side in zip(margins, "xy", strict=True)]
    sides = [np.unique(positions) for positions in grid.T]
    filled = ax.contourf(
        shown[0](sides[0]),
        shown[1](sides[1]),
        values.reshape(*map(len, sides)).T,
        10,
        cmap=cmap,
        zorder=0,
    )
    ax.figure.colorbar(filled, ax=ax, label=label)
    for margin, side in zip(margins, "xy", strict=True):
        space_as_knots(ax, margin, side)
    draw_points(ax, shown[0](points[:, 0]), shown[1](points[:, 1]), "black")


def on_grid(draws: Draws, link: str) -> Floats:
    """Some of its draws, at the positions of the contours."""
    grid = grid_of(draws.record.surface, _GRID_SIZE)
    return surface_values(draws.thinned(_DRAWS), grid, (0, 0), link)


def _read_points(idata: Any, draws: Draws, data: Any) -> Floats:
    if data is None:
        term = (whole := read_sum_record(idata)) and whole.term_named(draws.name)
        return np.reshape(term.rug if term else (), (-1, 2))
    pairs = zip(draws.record.margins, draws.record.surface.split(data, "data"), strict=True)
    positions = [margin.axis.positions(read_column(values, "data")) for margin, values in pairs]
    if positions[0].size != positions[1].size:
        raise ValueError(
            f"`data` has columns of lengths {[*map(len, positions)]}. Pass one length."
        )
    return np.column_stack(positions)


def plot_surface(
    idata: Any,
    name: str,
    *,
    data: Any = None,
    response: bool = False,
    prob: float = 0.95,
    group: str = "posterior",
) -> np.ndarray:
    """Draw the contours of a surface's mean, and beside them the width of its credible band.

    An input with uneven knots, such as doses, is spaced as they are. ``ax.set_xscale("linear")``
    undoes that.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The surface's name. From `fit`, that is its two columns, as in "dose_a:dose_b".
    data : (x, z) or DataFrame, optional
        Points to mark. By default, after `fit`, up to 200 of the fitted ones.
    response : bool, default False
        Undo the link that `fit` used, giving a probability, a mean or a rate.
    prob : float, default 0.95
        The probability inside the band, with equal tails.
    group : str, default "posterior"
        The group of draws to use, such as "prior".

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        That of the mean, and that of the width.

    Examples
    --------
    >>> mean, width = ps.plot_surface(idata, "Girth:Height")
    >>> mean.figure.savefig("volume.png")
    """
    import matplotlib.pyplot as plt

    draws = read_draws(idata, name, group, surfaces=True)
    if draws.record.second is None:
        raise ValueError(f"`name` is {name!r}, which has one input. Use `plot_curve`.")
    with draws.naming():
        check_band(prob, False, False)
        link, points = choose_link(draws, response), _read_points(idata, draws, data)
    values = on_grid(draws, link)
    low, high = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    axes = plt.subplots(1, 2, figsize=(10.5, 4.2), layout="constrained")[1]
    draw_contours(
        axes[0], draws, values.mean(axis=0), points, y_label(draws, 0, response, False), "YlGnBu"
    )
    draw_contours(
        axes[1], draws, high - low, points, f"width of the {100 * prob:g}% band", "Oranges"
    )
    return axes
