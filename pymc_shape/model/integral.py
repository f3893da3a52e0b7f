"""The integral of a curve from the start of its domain. Takes arrays and tensors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pymc_shape.model.curve import Curve
from pymc_shape.model.ops import library_for


def _area(cubic: Sequence[Any], d: Any, curve: Curve, undo: Callable[[Any], Any] | None) -> Any:
    """Under a cubic from 0 to d, by Gauss's rule. Two nodes are exact unless there is a link.

    The parts that a bound cuts off are taken apart. The chord says where they end.
    """
    library, convert = library_for(cubic[0])
    bounds, respond = tuple(map(convert, curve.shape.bounds)), undo or (lambda values: values)

    def at(distance: Any) -> Any:
        return cubic[0] + distance * (cubic[1] + distance * (cubic[2] + distance * cubic[3]))

    def held(values: Any) -> Any:
        return library.clip(values, *bounds) if curve.shape.has_bounds else values

    start, stop, total = 0, d, 0
    if curve.shape.has_bounds:
        first, last = cubic[0], at(d)
        # Any split suits a level piece, and a gradient divides by the square of this.
        rise = library.where(abs(last - first) > convert(1e-100), last - first, convert(1.0))
        start = d * library.clip((held(first) - first) / rise, 0, 1)
        stop = d * (1 - library.clip((last - held(last)) / rise, 0, 1))
        total = start * respond(held(first)) + (d - stop) * respond(held(last))
    for node, weight in zip(*np.polynomial.legendre.leggauss(12 if undo else 2), strict=True):
        values = respond(held(at(start + convert((node + 1) / 2) * (stop - start))))
        total += convert(weight / 2) * (stop - start) * values
    return total


def integral(
    curve: Curve,
    tables: Any,
    pick: Callable[[Any], Any],
    distances: Any,
    undo: Callable[[Any], Any] | None = None,
) -> Any:
    """At some points, which lie at `distances` from the origins of their rows of the `tables`.

    `pick` takes a number for each row of each table to one for each point. `undo` is applied to the
    curve first.
    """
    (library, convert), cells = library_for(tables), curve.shape.n_knots - 1
    inside = np.r_[0.0, np.ones(cells), 0.0]
    if curve.extrapolate == "flat":
        tables = tables * convert(np.c_[np.ones(cells + 2), inside, inside, inside])
    cubics, lengths = [tables[..., power] for power in range(4)], curve.unit_lengths[:, 0]
    wholes = _area(cubics, convert(1 / cells), curve, undo) * convert(inside * lengths)
    before = library.cumsum(wholes, axis=-1) - wholes
    own = _area(list(map(pick, cubics)), distances, curve, undo)
    return pick(before) + own * pick(convert(lengths) + library.zeros_like(wholes))
