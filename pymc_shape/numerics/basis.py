"""A curve as a table of cubics, one per cell between knots: O(N) to build, O(1) to look up.

For N knots the table has N + 1 rows. Row 0 covers t < 0 and row N covers t > 1; both are straight
lines. A row holds the coefficients of 1, d, d² and d³, where d is the distance from the cell's
first knot. Scalars arrive as 0-d arrays, as PyTensor passes them.
"""

import numpy as np

from pymc_shape.numerics.jit import Floats, allocating, inner

# The entries of `form`, which describes a shape at run time so that one kernel serves them all.
KIND, SIGN, KNOTS, RECTIFY, PIVOT, EXTRA = range(6)
# KIND: what the coefficients are.
VALUE, SLOPE, CURVATURE, TURNING_SLOPE = range(4)
# EXTRA: the role of the coefficient that follows those of the knots.
NO_EXTRA, FREE_SLOPE, SIGNED_SLOPE, OFFSET = range(4)


@inner
def locate(t: float, cells: int) -> tuple[int, float]:
    """The row for `t`, and the distance from that row's origin. NaN gives a NaN distance."""
    scaled = t * cells
    inside = scaled if scaled > 0.0 else 0.0
    knot = int(inside if inside < cells - 1.0 else cells - 1.0)
    if t > 1.0 + 1e-12:
        return cells + 1, t - 1.0
    return (0 if t < -1e-12 else knot + 1), (scaled - knot) * (1.0 / cells)


@inner
def _hat_area(knot: int, cells: int, upto: float) -> float:
    """The integral of a knot's hat function from 0 to `upto`."""
    u = min(max(upto * cells - knot, -1.0), 1.0)
    return (u - 0.5 * u * abs(u) + (0.5 if knot > 0 else 0.0)) / cells


@allocating
def build_table(
    coefficients: Floats, level: Floats, turn: Floats, form: Floats, moments: Floats
) -> Floats:
    """The table of the curve whose average under `moments` is `level`; `turn` is in [0, 1]."""
    kind, cells = int(form[KIND]), int(form[KNOTS]) - 1
    floor = 0.0 if form[RECTIFY] else -np.inf
    width, sign = 1.0 / cells, form[SIGN]
    table = np.zeros((cells + 2, 4))
    value = slope = 0.0
    if kind == CURVATURE:
        slope = coefficients[cells + 1]
        if form[EXTRA] == SIGNED_SLOPE:
            slope = max(slope, floor) * (1.0 - 2.0 * form[PIVOT])
        for j in range(cells + 1):
            slope -= _hat_area(j, cells, form[PIVOT]) * max(coefficients[j], floor)
        slope *= sign
    for j in range(cells):
        left = sign * max(coefficients[j], floor)
        rate = (sign * max(coefficients[j + 1], floor) - left) * cells
        if kind == VALUE:
            value, slope, square, cube = left, rate, 0.0, 0.0
        elif kind == SLOPE:
            slope, square, cube = left, rate / 2.0, 0.0
        elif kind == CURVATURE:
            square, cube = left / 2.0, rate / 6.0
        else:
            ahead = turn.item() - j * width
            slope, square, cube = ahead * left, (ahead * rate - left) / 2.0, -rate / 3.0
        table[j + 1, 0], table[j + 1, 1] = value, slope
        table[j + 1, 2], table[j + 1, 3] = square, cube
        value += width * (slope + width * (square + width * cube))
        slope += width * (2.0 * square + 3.0 * width * cube)
    table[0, 0], table[cells + 1, 0] = table[1, 0], value
    if kind != VALUE:
        table[0, 1], table[cells + 1, 1] = table[1, 1], slope

    shift = coefficients[cells + 1] if form[EXTRA] == OFFSET else 0.0
    for j in range(cells + 2):
        for power in range(4):
            shift -= moments[j, power] * table[j, power]
    for j in range(cells + 2):
        table[j, 0] = (table[j, 0] + shift) + level.item()
    return table


@allocating
def build_table_adjoint(
    gradient: Floats, coefficients: Floats, turn: Floats, form: Floats, moments: Floats
) -> Floats:
    """Pull a table's gradient back to the coefficients, the level and the turn, in that order."""
    kind, cells = int(form[KIND]), int(form[KNOTS]) - 1
    floor = 0.0 if form[RECTIFY] else -np.inf
    width, sign, size = 1.0 / cells, form[SIGN], coefficients.size
    out = np.zeros(size + 2)
    total = 0.0
    for j in range(cells + 2):
        total += gradient[j, 0]
    out[size] = total

    value = gradient[cells + 1, 0] - total * moments[cells + 1, 0]
    slope = gradient[cells + 1, 1] - total * moments[cells + 1, 1] if kind != VALUE else 0.0
    for j in range(cells - 1, -1, -1):
        square = gradient[j + 1, 2] - total * moments[j + 1, 2]
        cube = gradient[j + 1, 3] - total * moments[j + 1, 3]
        square += width * (width * value + 2.0 * slope)
        cube += width * width * (width * value + 3.0 * slope)
        slope += gradient[j + 1, 1] - total * moments[j + 1, 1] + width * value
        value += gradient[j + 1, 0] - total * moments[j + 1, 0]
        if j == 0:
            value += gradient[0, 0] - total * moments[0, 0]
            slope += gradient[0, 1] - total * moments[0, 1] if kind != VALUE else 0.0
        if kind == VALUE:
            left, rate, value, slope = value, slope, 0.0, 0.0
        elif kind == SLOPE:
            left, rate, slope = slope, square / 2.0, 0.0
        elif kind == CURVATURE:
            left, rate = square / 2.0, cube / 6.0
        else:
            here, there = max(coefficients[j], floor), max(coefficients[j + 1], floor)
            out[size + 1] += sign * (slope * here + square * (there - here) * cells / 2.0)
            ahead = turn.item() - j * width
            left, rate, slope = ahead * slope - square / 2.0, ahead * square / 2.0 - cube / 3.0, 0.0
        out[j] += sign * (left - rate * cells)
        out[j + 1] += sign * rate * cells

    if kind == CURVATURE:
        for j in range(cells + 1):
            out[j] -= sign * slope * _hat_area(j, cells, form[PIVOT])
        out[cells + 1] = sign * slope
    if form[EXTRA] == SIGNED_SLOPE:
        out[cells + 1] *= 1.0 - 2.0 * form[PIVOT] if coefficients[cells + 1] > floor else 0.0
    elif form[EXTRA] == OFFSET:
        out[cells + 1] = total
    for j in range(cells + 1):
        if coefficients[j] <= floor:
            out[j] = 0.0
    return out


@allocating
def look_up(table: Floats, t: Floats) -> Floats:
    """The curve at each of `t`, where the domain is [0, 1]."""
    cells = table.shape[0] - 2
    out = np.empty(t.size)
    for i in range(t.size):
        row, d = locate(t[i], cells)
        at = np.uint64(row)
        out[i] = table[at, 0] + d * (table[at, 1] + d * (table[at, 2] + d * table[at, 3]))
    return out


@allocating
def look_up_adjoint(table: Floats, t: Floats, weights: Floats) -> Floats:
    """Weighted sums of 1, d, d² and d³ in each cell. Only the shape of `table` is used."""
    cells = table.shape[0] - 2
    out = np.zeros((cells + 2, 4))
    for i in range(t.size):
        row, d = locate(t[i], cells)
        at, weight = np.uint64(row), weights[i]
        out[at, 0] += weight
        out[at, 1] += weight * d
        out[at, 2] += weight * d * d
        out[at, 3] += weight * d * d * d
    return out


# `table @ DIFFERENTIATE` is the table of the derivative with respect to t.
DIFFERENTIATE = np.diag([1.0, 2.0, 3.0], -1)


def average_moments(n_knots: int, t: Floats) -> Floats:
    """The matrix whose inner product with a table is the curve's mean over `t`."""
    t = np.array(t, dtype=np.float64, ndmin=1)
    return look_up_adjoint(np.empty((n_knots + 1, 4)), t, np.full(t.size, 1.0 / t.size))
