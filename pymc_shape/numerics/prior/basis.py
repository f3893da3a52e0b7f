"""A curve as a table of cubics, one per cell between knots: O(N) to build, O(1) to look up.

The table is a function of t, the knots' index scaled to [0, 1]. Within a cell t is linear in x, so
a cubic in one is a cubic in the other, and only building a table needs to know where the knots are.

For N knots the table has N + 1 rows. Row 0 covers t < 0 and row N covers t > 1; both are straight
lines. A row holds the coefficients of 1, d, d² and d³, where d is t's distance from the cell's
first knot. Scalars arrive as 0-d arrays, as PyTensor passes them.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import copy

# The entries of `form`, which describes a shape at run time so that one function serves them all.
KIND, SIGN, RECTIFY, PIVOT, END_SLOPE, OFFSET = range(6)
# KIND: what the coefficients are. Those of a sigmoid become slopes before they get here.
VALUE, SLOPE, CURVATURE, TURNING_SLOPE, SIGMOID = range(5)
# END_SLOPE: the coefficient that follows those of the knots, if they are curvatures.
NO_SLOPE, FREE_SLOPE, NONNEGATIVE_SLOPE = range(3)
# OFFSET: the last coefficient. A *margin* puts the lower end that far above the level, or the
# higher end that far below it.
NO_OFFSET, FREE_OFFSET, LOWER_MARGIN, UPPER_MARGIN = range(4)


@entry_point
def locate(t: Floats, n_cells: Floats) -> Floats:
    """Each point's *place*: its row, and its distance from that row's origin, NaN for a NaN."""
    cells, places = n_cells.item(), np.empty((t.size, 2))
    for i in range(t.size):
        scaled = t[i] * cells
        knot = np.floor(min(scaled if scaled > 0.0 else 0.0, cells - 1.0))
        places[i, 0] = 0.0 if t[i] < -1e-12 else knot + 1.0
        places[i, 1] = (scaled - knot) * (1.0 / cells)
        if t[i] > 1.0 + 1e-12:
            places[i, 0], places[i, 1] = cells + 1.0, t[i] - 1.0
    return places


def places_of(t: Floats, n_knots: int) -> Floats:
    return locate(np.array(t, dtype=np.float64, ndmin=1), np.array(n_knots - 1.0))


@jitable
def _areas(share: float) -> tuple[float, float]:
    """The areas under the near and the far hat, over a share of a cell of width 1 from one end."""
    share = min(max(share, 0.0), 1.0)
    return share - 0.5 * share * share, 0.5 * share * share


@jitable
def _nearer_end(table: Floats, form: Floats) -> tuple[float, int]:
    """The sign of a margin, and the row of the end that it holds."""
    side, last = 1.0 if form[OFFSET] == LOWER_MARGIN else -1.0, table.shape[0] - 1
    return side, 0 if side * table[0, 0] <= side * table[last, 0] else last


@entry_point
def _table(
    coefficients: Floats,
    level: float,
    turn: float,
    form: Floats,
    stretches: Floats,
    scales: Floats,
    moments: Floats,
) -> Floats:
    kind, cells = int(form[KIND]), stretches.size
    floor = 0.0 if form[RECTIFY] else -np.inf
    width, sign, pivot = 1.0 / cells, form[SIGN], form[PIVOT] * cells
    table = np.zeros((cells + 2, 4))
    value = slope = last_slope = 0.0
    if kind == CURVATURE:
        # Sum outward from the pivot: slopes can differ by decades, so subtracting loses them.
        slope = coefficients[cells + 1]
        if form[END_SLOPE] == NONNEGATIVE_SLOPE:
            slope = max(slope, floor) * (1.0 - 2.0 * form[PIVOT])
        last_slope = slope = sign * slope
        for j in range(cells - 1, -1, -1):
            left = sign * scales[j] * max(coefficients[j], floor)
            right = sign * scales[j + 1] * max(coefficients[j + 1], floor)
            near, far = _areas(pivot - j)
            slope -= width * stretches[j] * (near * left + far * right)
            table[j + 1, 1] = slope
    gained = 0.0  # The slope gained past the pivot.
    for j in range(cells):
        stretch = 1.0 if kind == VALUE else stretches[j]
        left = sign * stretch * scales[j] * max(coefficients[j], floor)
        right = sign * stretch * scales[j + 1] * max(coefficients[j + 1], floor)
        rate = (right - left) * cells
        if kind == VALUE:
            value, slope, square, cube = left, rate, 0.0, 0.0
        elif kind == SLOPE:
            slope, square, cube = left, rate / 2.0, 0.0
        elif kind == CURVATURE:
            slope = stretch * (table[j + 1, 1] + gained)
            square, cube = stretch * left / 2.0, stretch * rate / 6.0
            near, far = _areas(j + 1 - pivot)
            gained += width * (near * right + far * left)
        else:
            ahead = turn - j * width
            slope, square, cube = ahead * left, (ahead * rate - left) / 2.0, -rate / 3.0
        table[j + 1, 0], table[j + 1, 1] = value, slope
        table[j + 1, 2], table[j + 1, 3] = square, cube
        value += width * (slope + width * (square + width * cube))
    table[0, 0], table[cells + 1, 0] = table[1, 0], value
    if kind == CURVATURE:
        last_slope = stretch * (last_slope + gained)
    else:
        last_slope = right if kind == SLOPE else (turn - 1.0) * right
    if kind != VALUE:
        table[0, 1], table[cells + 1, 1] = table[1, 1], last_slope

    shift = coefficients[-1] if form[OFFSET] == FREE_OFFSET else 0.0
    if form[OFFSET] >= LOWER_MARGIN:
        side, end = _nearer_end(table, form)
        shift = side * max(coefficients[-1], floor) - table[end, 0]
    for j in range(cells + 2):
        for power in range(4):
            shift -= moments[j, power] * table[j, power]
    for j in range(cells + 2):
        table[j, 0] = (table[j, 0] + shift) + level
    return table


@entry_point
def _table_adjoint(
    gradient: Floats,
    coefficients: Floats,
    turn: float,
    form: Floats,
    stretches: Floats,
    scales: Floats,
    moments: Floats,
) -> Floats:
    kind, cells = int(form[KIND]), stretches.size
    floor = 0.0 if form[RECTIFY] else -np.inf
    width, sign, pivot, size = 1.0 / cells, form[SIGN], form[PIVOT] * cells, coefficients.size
    out, knot_slopes = np.zeros(size + 2), np.empty(cells)
    total = 0.0
    for j in range(cells + 2):
        total += gradient[j, 0]
    out[size] = total

    value = gradient[cells + 1, 0] - total * moments[cells + 1, 0]
    if form[OFFSET] >= LOWER_MARGIN:
        table = _table(coefficients, 0.0, turn, form, stretches, scales, moments)
        side, end = _nearer_end(table, form)
        value -= total if end else 0.0  # Before any shift, the first end is always at 0.
        out[size - 1] = side * total if coefficients[-1] > floor else 0.0
    last_slope = gradient[cells + 1, 1] - total * moments[cells + 1, 1]
    gained = stretches[cells - 1] * last_slope
    for j in range(cells - 1, -1, -1):
        stretch = 1.0 if kind == VALUE else stretches[j]
        slope = gradient[j + 1, 1] - total * moments[j + 1, 1] + width * value
        square = gradient[j + 1, 2] - total * moments[j + 1, 2] + width * width * value
        cube = gradient[j + 1, 3] - total * moments[j + 1, 3] + width * width * width * value
        value += gradient[j + 1, 0] - total * moments[j + 1, 0]
        if j == 0:
            value += gradient[0, 0] - total * moments[0, 0]
            slope += gradient[0, 1] - total * moments[0, 1] if kind != VALUE else 0.0
        right = 0.0
        if kind == VALUE:
            left, rate, value = value, slope, 0.0
        elif kind == SLOPE:
            left, rate = slope, square / 2.0
            right = last_slope
        elif kind == CURVATURE:
            near, far = _areas(j + 1 - pivot)
            left, right = stretch * square / 2.0 + width * far * gained, width * near * gained
            rate, knot_slopes[j] = stretch * cube / 6.0, stretch * slope
            gained += knot_slopes[j]
        else:
            here = sign * stretch * scales[j] * max(coefficients[j], floor)
            there = sign * stretch * scales[j + 1] * max(coefficients[j + 1], floor)
            out[size + 1] += slope * here + square * (there - here) * cells / 2.0
            out[size + 1] += last_slope * there
            ahead = turn - j * width
            left, rate = ahead * slope - square / 2.0, ahead * square / 2.0 - cube / 3.0
            right = (turn - 1.0) * last_slope
        out[j] += stretch * (left - rate * cells)
        out[j + 1] += stretch * (right + rate * cells)
        last_slope = 0.0  # It comes from the last cell alone.

    if kind == CURVATURE:
        slope = 0.0
        for j in range(cells):
            near, far = _areas(pivot - j)
            slope += knot_slopes[j]
            out[j] -= width * stretches[j] * near * slope
            out[j + 1] -= width * stretches[j] * far * slope
        out[cells + 1] = sign * gained
    if form[END_SLOPE] == NONNEGATIVE_SLOPE:
        out[cells + 1] *= 1.0 - 2.0 * form[PIVOT] if coefficients[cells + 1] > floor else 0.0
    if form[OFFSET] == FREE_OFFSET:
        out[size - 1] = total
    for j in range(cells + 1):
        out[j] = 0.0 if coefficients[j] <= floor else sign * scales[j] * out[j]
    return out


@jitable
def build_table(coefficients: Floats, level: Floats, turn: Floats, *fixed: Floats) -> Floats:
    """The table of the curve whose average under the moments is `level`; `turn` is a value of t.

    `fixed` is a `Basis` and those moments. Plain floats let one compiled form serve every caller.
    """
    return _table(coefficients, level.item(), turn.item(), *fixed)


@jitable
def build_table_adjoint(
    gradient: Floats, coefficients: Floats, turn: Floats, *fixed: Floats
) -> Floats:
    """Pull a table's gradient back to the coefficients, the level and the turn, in that order."""
    return _table_adjoint(gradient, coefficients, turn.item(), *fixed)


@entry_point
def build_tables(
    coefficients: Floats,
    levels: Floats,
    turns: Floats,
    form: Floats,
    stretches: Floats,
    scales: Floats,
    moments: Floats,
) -> Floats:
    """A table for each row of `coefficients`, one below the other."""
    rows = moments.shape[0]
    tables = np.empty((levels.size * rows, 4))
    for g in range(levels.size):
        table = _table(coefficients[g], levels[g], turns[g], form, stretches, scales, moments)
        for j in range(rows):
            for power in range(4):
                tables[g * rows + j, power] = table[j, power]
    return tables


@entry_point
def build_tables_adjoint(
    gradient: Floats,
    coefficients: Floats,
    turns: Floats,
    form: Floats,
    stretches: Floats,
    scales: Floats,
    moments: Floats,
) -> Floats:
    """A row of `build_table_adjoint` for each of those tables."""
    rows, out = moments.shape[0], np.empty((turns.size, coefficients.shape[1] + 2))
    for g in range(turns.size):
        own = gradient[g * rows : (g + 1) * rows]
        pulled = _table_adjoint(own, coefficients[g], turns[g], form, stretches, scales, moments)
        for j in range(pulled.size):
            out[g, j] = pulled[j]
    return out


@entry_point
def move_to_groups(places: Floats, codes: Floats, sizes: Floats) -> Floats:
    """Places in one table, as places in their groups' tables. `sizes` counts groups and rows."""
    if codes.size != places.shape[0]:
        raise ValueError("A curve's `x` and `by` differ in length. Set both to the same rows.")
    moved = places.copy()
    for i in range(codes.size):
        if not (0 <= codes[i] < sizes[0] and codes[i] == np.floor(codes[i])):
            raise ValueError("A curve's `by` holds a code out of range. Pass indices of group_dim.")
        moved[i, 0] += codes[i] * sizes[1]
    return moved


@entry_point
def look_up(table: Floats, places: Floats) -> Floats:
    """The curve at each of `places`."""
    out = np.empty(places.shape[0])
    for i in range(out.size):
        at, d = np.uint64(int(places[i, 0])), places[i, 1]
        out[i] = table[at, 0] + d * (table[at, 1] + d * (table[at, 2] + d * table[at, 3]))
    return out


@entry_point
def look_up_each(tables: Floats, places: Floats) -> Floats:
    """A row of `look_up` for each table."""
    out = np.empty((tables.shape[0], places.shape[0]))
    for k in range(tables.shape[0]):
        copy(look_up(tables[k], places), out[k])
    return out


@entry_point
def look_up_adjoint(table: Floats, places: Floats, weights: Floats) -> Floats:
    """Weighted sums of 1, d, d² and d³ in each cell. Only the shape of `table` is used."""
    out = np.zeros((table.shape[0], 4))
    for i in range(places.shape[0]):
        at, d, weight = np.uint64(int(places[i, 0])), places[i, 1], weights[i]
        out[at, 0] += weight
        out[at, 1] += weight * d
        out[at, 2] += weight * d * d
        out[at, 3] += weight * d * d * d
    return out


# `table @ DIFFERENTIATE` is the table of the derivative with respect to t.
DIFFERENTIATE = np.diag([1.0, 2.0, 3.0], -1)


def average_moments(n_knots: int, t: Floats) -> Floats:
    """The matrix whose inner product with a table is the curve's mean over `t`."""
    weights = np.full(np.size(t), 1.0 / np.size(t))
    return look_up_adjoint(np.empty((n_knots + 1, 4)), places_of(t, n_knots), weights)


class Basis(NamedTuple):
    """What `build_table` needs to know of a curve's shape and knots."""

    form: Floats
    stretches: Floats  # Each cell's width over the mean width.
    scales: Floats  # Each hat's height.


def hat_effects(knots: Floats, kind: int, pivot: float) -> Floats:
    """How far a hat of height 1 at each knot moves the curve over the domain."""
    padded = np.diff(knots, prepend=knots[0], append=knots[-1]) / (knots[-1] - knots[0])
    areas = (padded[:-1] + padded[1:]) / 2
    if kind != CURVATURE:
        return areas
    # A hat in the curvature is a hinge at its centroid, which lifts the end that it points to.
    lean = np.diff(padded) / 3
    to_low = (knots - knots[0]) / (knots[-1] - knots[0]) + lean
    to_high = (knots[-1] - knots) / (knots[-1] - knots[0]) - lean
    return areas * (to_low if pivot > 0 else 1.0) * (to_high if pivot < 1 else 1.0)


def hat_scales(knots: Floats, kind: int, pivot: float) -> Floats:
    """The heights at which each hat moves the curve as far as it would on even knots."""
    if kind == VALUE:
        return np.ones(knots.size)
    even = np.linspace(0, 1, knots.size)
    return hat_effects(even, kind, pivot) / hat_effects(knots, kind, pivot)
