"""The schedule of tuning: windows that double in length."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_shape.arrays import Floats, Ints, Records

# PyMC 5 does not say how long tuning lasts, so windows end a little before the usual lengths.
WINDOW_ENDS = (4, 10, 22, 45, 90, 180, 400, *(800 * 2**k for k in range(40)))
_thread_pools = cache(ThreadpoolController)


def one_thread() -> Any:
    """A context in which the draws do not depend on how many cores there are."""
    return _thread_pools().limit(limits=1)


class Window(NamedTuple):
    number: int  # From 0.
    history: Floats  # Its settled draws, as the watched entries of x.
    kept: Floats  # A few of those, as all of x.
    reflections: float  # In a sweep.
    steps: float


class Windows:
    def __init__(self, watched: Ints, kept_draws: int) -> None:
        self.watched, self.kept_draws = watched, kept_draws
        self.number = self.draws = 0
        self._totals = np.zeros(3)
        self._history: list[Floats] = []
        self._kept: list[Floats] = []

    @property
    def _limits(self) -> tuple[int, ...]:
        return (0, *WINDOW_ENDS)[self.number : self.number + 2]

    @property
    def gain(self) -> float:
        """It rises again with each new approximation."""
        return max(0.02, (3 + self.draws - 0.8 * self._limits[0]) ** -0.7)

    @property
    def most_draws(self) -> int:
        """How many may be made at this gain."""
        return min(1 + self.draws // 8, self._limits[1] - self.draws)

    def add(self, xs: Floats, counts: Records) -> Window | None:
        """Take in some draws. Returns the window if they end it."""
        start, end = self._limits
        self.draws += len(xs)
        self._totals += [counts[name].sum() for name in ("sweeps", "reflections", "steps")]
        settled = (end - start) * 2 // 3 if self.number > 3 else (end - start) // 2
        to_go = end - self.draws + np.arange(len(xs))[::-1]
        late = to_go < settled
        self._history.append(xs[late][:, self.watched])
        self._kept.append(xs[late & (to_go % max(1, settled // self.kept_draws) == 0)])
        if self.draws < end:
            return None
        effort = self._totals[1:] / self._totals[0]
        window = Window(self.number, np.vstack(self._history), np.vstack(self._kept), *effort)
        self.number += 1
        self._totals, self._history, self._kept = np.zeros(3), [], []
        return window
