"""A picture of every term in a sum."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.columns import read_column
from pymc_shape.model.inputs.tables import column_in, is_table
from pymc_shape.model.sums import LEVEL, SURFACE
from pymc_shape.posterior.axes import draw_points, set_up_x, y_label
from pymc_shape.posterior.contours import draw_contours, on_grid
from pymc_shape.posterior.links import to_response
from pymc_shape.posterior.plotting import plot_curve
from pymc_shape.posterior.summary import check_band
from pymc_shape.posterior.sums import Sum, TermAtRows, read_named
from pymc_shape.posterior.traces import read_draws, read_sum_record, thinned_trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS, MOST_COLUMNS = 5000, 3


def _working_residuals(whole: Sum, data: Any, rows: np.ndarray, f: Floats) -> Floats:
    """The residuals on the scale of the link, to first order."""
    response = whole.response

    def read(source: float | str | None, what: Any) -> Any:
        if source is None:
            raise ValueError(
                f"`data` is given, but the fit's {what} had no name to find it by. Give it to "
                "`fit` as the name of a column, or drop `data`."
            )
        if not isinstance(source, str):
            return source
        return read_column(column_in(data, source, "data"), f"data[{source!r}]").numbers[rows]

    y, size = read(response.label, "response"), read(whole.record.size, response.column)
    with np.errstate(all="ignore"):
        mean, slope = (to_response(response.link, [f, *rest]) for rest in ([], [np.ones(1)]))
        return (y / size - mean) / slope


def _partial_residuals(whole: Sum, data: Any) -> list[tuple[np.ndarray, Floats]]:
    """By term, at some of the complete rows: positions, and the term plus the residual."""
    if not is_table(data):
        raise TypeError(f"`data` is a {type(data).__name__}. Pass the frame that was fitted.")
    columns = whole.read_table(data, "data")
    rows = np.flatnonzero(~np.any([column.missing for column in columns.values()], axis=0))
    rows = rows[:: 1 + rows.size // MOST_POINTS]
    terms: list[TermAtRows] = whole.terms_at(
        {k: column.take(rows) for k, column in columns.items()}
    )
    level, means = whole.variable(LEVEL).mean(), [t.values(slice(None)).mean(axis=0) for t in terms]
    residuals = _working_residuals(whole, data, rows, level + sum(means))
    by_column = {term.column: mean for term, mean in zip(whole.terms, means, strict=True)}
    return [  # A group's curve is drawn at that group's level.
        (at.positions, level + mean + (by_column[term.by] if term.by else 0.0) + residuals)
        for term, at, mean in zip(whole.terms, terms, means, strict=True)
    ]


def plot_terms(idata: Any, *, data: Any = None, prob: float = 0.95) -> "np.ndarray":
    """Draw each term of a `fit` with several columns in a panel of its own.

    A term is drawn with the level, and with the other terms at their means over the data. All
    panels share the scale of the link. A rug marks where the fitted rows lie. A surface is drawn as
    the contours of its mean.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    data : DataFrame, optional
        Rows to draw as partial residuals, such as the fitted ones. It needs the response too.
    prob : float, default 0.95
        The probability inside each band, with equal tails.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        One for each term, in their order.

    Examples
    --------
    >>> axes = ps.plot_terms(idata, data=cars)
    >>> axes[0].figure.savefig("terms.png")
    """
    import matplotlib.pyplot as plt

    check_band(prob, False, False)
    if (record := read_sum_record(idata)) is None:
        raise ValueError("`idata` is not from a `fit` of several columns. Use `plot_curve`.")
    whole = read_named(thinned_trace(idata, 200), record.name, "posterior")
    assert isinstance(whole, Sum)
    points = [None] * len(record.terms) if data is None else _partial_residuals(whole, data)
    height = -(-len(record.terms) // MOST_COLUMNS)
    width = -(-len(record.terms) // height)
    figure = plt.figure(figsize=(0.6 + 3.6 * width, 3.1 * height), layout="constrained")
    axes: list[Axes] = []
    lined: list[Axes] = []  # Those that share the response's axis.
    for k, term in enumerate(record.terms):
        if term.kind == SURFACE:
            axes.append(figure.add_subplot(height, width, 1 + k))
            draws = read_draws(idata, term.name, "posterior", surfaces=True)
            mean, label = on_grid(draws, "identity").mean(axis=0), y_label(draws, 0, False, False)
            draw_contours(axes[-1], draws, mean, np.array(term.rug), label, "YlGnBu")
            continue
        axes.append(figure.add_subplot(height, width, 1 + k, sharey=lined[0] if lined else None))
        plot_curve(idata, term.name, prob=prob, ax=axes[-1])
        if k % width and axes[-2] in lined:
            axes[-1].set_ylabel("")
        lined.append(axes[-1])
    low, high = (lined or axes)[0].get_ylim()
    for term, ax, own in zip(record.terms, axes, points, strict=True):
        if term.kind == SURFACE:
            continue
        if term.is_factor:
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, MOST_POINTS)
            x = None if own is None else own[0] + jitter[: own[0].size]
        else:
            shown = set_up_x(ax, curve := whole.find_curve(term.name).record.curve)
            if curve.axis.kind == "number":
                ax.locator_params("x", nbins=5)  # A panel is narrow.
            rug, x = shown(np.array(term.rug)), None if own is None else shown(own[0])
            style: dict[str, Any] = {"color": "0.2", "markeredgewidth": 0.5, "scaley": False}
            ax.plot(rug, np.full(len(rug), 0.015), "|", transform=ax.get_xaxis_transform(), **style)
        if own is not None:
            draw_points(ax, x, own[1], "0.6" if term.is_factor else "0.3")
    if data is not None and lined and FAMILIES[str(record.response.family)].link != "identity":
        bottom, top = lined[0].get_ylim()  # The residuals of rare outcomes have no limit.
        lined[0].set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    return np.array(axes, dtype=object)
