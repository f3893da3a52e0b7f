"""The fixed facts about a surface: those of a curve along each of its two inputs."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.curve import Curve
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.tables import column_in, column_names, is_table
from pymc_shape.model.lattice_ops import differences
from pymc_shape.model.ops import library_for
from pymc_shape.numerics.prior.lattice import Lattice, interpolate_adjoint

INPUTS = "x", "z"


@dataclass(frozen=True)
class Surface:
    """Each margin has one input's axis, knots and constraint. Beyond them the surface is level."""

    margins: tuple[Curve, Curve]

    @property
    def lattice(self) -> Lattice:
        first, second = (margin.shape for margin in self.margins)
        return Lattice(first.n_knots, second.n_knots, (first.direction, second.direction))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(margin.shape.n_knots for margin in self.margins)

    @property
    def directions(self) -> Floats:
        return np.array(self.lattice.directions, dtype=np.float64)

    @property
    def labels(self) -> list[str]:
        return [m.axis.label or name for m, name in zip(self.margins, INPUTS, strict=True)]

    def places(self, t: Any, s: Any) -> Any:
        """From the unit scales of both inputs. Takes tensors too."""
        library, knots, shares = library_for(t)[0], [], []
        for unit, count in zip((t, s), self.counts, strict=True):
            scaled = library.clip(unit, 0, 1) * np.float64(count - 1)
            # A comparison with NaN is false, so that it cannot become an index.
            knots.append(library.floor(library.where(scaled < count - 2, scaled, count - 2)))
            shares.append(scaled - knots[-1])
        return library.stack([knots[0] * self.counts[1] + knots[1], *shares], axis=-1)

    def mean_weights(self, t: Floats, s: Floats) -> Floats:
        """Those of the knots in the surface's mean over some points, whatever their order."""
        places = self.places(t, s)[np.lexsort((s, t))]
        return interpolate_adjoint(np.empty(self.counts), places, np.full(t.size, 1 / t.size))

    def derived(self, values: Any, units: Any, orders: tuple[int, ...]) -> tuple[Any, Any, Any]:
        """The lattice and places of a partial derivative, and a factor that is 0 outside."""
        convert, places, inside = library_for(values)[1], self.places(*units), np.array(True)
        for axis in np.flatnonzero(orders).tolist():
            widths = np.expand_dims(np.diff(self.margins[axis].knots, append=np.inf), 1 - axis)
            changes, places = differences(values, places, axis)
            values = changes / convert(widths)
            inside = inside & (abs(units[axis] - np.float64(0.5)) <= np.float64(0.5 + 1e-12))
        return values, places, inside

    def _in_order(self, pair: Any, argument: str) -> list[Any]:
        """Columns that carry the inputs' names go by them."""
        if isinstance(pair, list) and all(
            isinstance(v, list | tuple) and len(v) == 2 for v in pair
        ):
            raise ValueError(
                f"`{argument}` is {pair!r}, which could be two points or two columns. Pass the "
                "columns as a tuple, or the points as the rows of a NumPy array."
            )
        for grid in (
            v for v in pair if isinstance(v, np.ndarray) and v.shape[1:] not in ((), (1,))
        ):
            raise ValueError(
                f"`{argument}` has a part of shape {grid.shape}. Pass one value for each point; "
                "for a grid, flatten the results of np.meshgrid."
            )
        names = [getattr(values, "name", None) for values in pair]
        return [*pair][:: -1 if names == self.labels[::-1] != self.labels else 1]

    def split(self, points: Any, argument: str = "x") -> tuple[Any, Any]:
        """The two inputs' values in a pair, a frame or an array of two columns."""
        if is_table(points):
            names = column_names(points)
            is_unnamed = not any(margin.axis.label for margin in self.margins)
            by_place = is_unnamed and len(names) == 2 and set(names) != set(INPUTS)
            pair = (
                [points[n] for n in names]
                if by_place
                else [column_in(points, n, argument) for n in self.labels]
            )
        elif isinstance(points, np.ndarray) and points.shape[1:] == (2,):
            pair = list(points.T)
        elif isinstance(points, tuple | list) and len(points) == 2:
            pair = self._in_order(points, argument)
        else:
            shown = "None" if points is None else f"a {type(points).__name__}"
            raise ValueError(
                f"`{argument}` is {shown} that is no pair, but a surface has two inputs. Pass "
                f"the values of {' and '.join(self.labels)} as a pair, or in a frame."
            )
        require_aligned(**{f"{argument}[{k}]": values for k, values in enumerate(pair)})
        return pair[0], pair[1]


def common_length(*lengths: int | None) -> None:
    """Raise unless the two inputs have as many values, or one of them is a single one."""
    if len(set(lengths) - {1, None}) > 1:
        raise ValueError(
            f"The two inputs have {lengths[0]:,} and {lengths[1]:,} values. Pass one of each for "
            "every point; for a grid, flatten the results of np.meshgrid."
        )


def check_orders(derivative: Any) -> tuple[int, ...]:
    """A partial derivative's order in each input."""
    orders = (0, 0) if isinstance(derivative, Integral) and not derivative else derivative
    is_pair = isinstance(orders, tuple | list) and len(orders) == 2
    if not is_pair or not all(isinstance(k, Integral) and k in (0, 1) for k in orders):
        raise ValueError(
            f"`derivative` is {derivative!r}, but a surface has two inputs. Pass (1, 0) or (0, 1) "
            "for the slope along one, or (1, 1) for their interaction."
        )
    return tuple(map(int, orders))
