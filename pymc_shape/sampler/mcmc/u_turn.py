"""The no-U-turn rule (Betancourt 2017), on a stack of subtrees in place of recursion.

A subtree is summed up by three whitened velocities of ũ: its first, its last, and their sum over
all its points. Those of q do not count, since walls turn the coefficients all the time.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_scaled, copy, dot, set_scaled

FIRST, LAST, TOTAL = range(3)


def make_stack(max_depth: int, size: int) -> Floats:
    return np.zeros((max_depth + 2, 3, size))


@jitable
def set_leaf(leaf: Floats, direction: float, velocity: Floats) -> None:
    """Make a subtree of one point, whose velocity faces in `direction`."""
    set_scaled(direction, velocity, leaf[FIRST])
    copy(leaf[FIRST], leaf[LAST])
    copy(leaf[FIRST], leaf[TOTAL])


@jitable
def swap_ends(tree: Floats) -> None:
    for i in range(tree.shape[1]):
        tree[FIRST, i], tree[LAST, i] = tree[LAST, i], tree[FIRST, i]


@jitable
def _turns(total: Floats, more: Floats, one_end: Floats, other_end: Floats) -> bool:
    """Whether either end has stopped moving along the sum of the first two arguments."""
    first = dot(total, one_end) + dot(more, one_end)
    return not (first > 0.0 and dot(total, other_end) + dot(more, other_end) > 0.0)


@jitable
def merge(inner: Floats, outer: Floats) -> bool:
    """Join `outer` to the last end of `inner`. True if the result has turned.

    Each half is also tried with one point of the other, or a whole orbit could pass unseen.
    """
    turned = (
        _turns(inner[TOTAL], outer[TOTAL], inner[FIRST], outer[LAST])
        or _turns(inner[TOTAL], outer[FIRST], inner[FIRST], outer[FIRST])
        or _turns(outer[TOTAL], inner[LAST], inner[LAST], outer[LAST])
    )
    add_scaled(1.0, outer[TOTAL], inner[TOTAL])
    copy(outer[LAST], inner[LAST])
    return turned
