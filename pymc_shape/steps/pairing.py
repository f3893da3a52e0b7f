"""How a `CirculantESS` and a `DurbinMetropolis` in one chain find each other.

All that passes between steps is the point. So on its first draw a step puts an array of its own
into it, and a step that later receives that very array knows that it is in the same chain.
"""

from typing import Any
from weakref import WeakValueDictionary

import numpy as np

_by_array: WeakValueDictionary[int, "Pairing"] = WeakValueDictionary()


class Pairing:
    """One step's side, for one chain. A pair lasts as long as its two steps take turns."""

    def __init__(self, step: Any) -> None:
        self.step = step
        self.other: Pairing | None = None
        self.is_first_draw = True
        self._went_last = False
        self._array: np.ndarray | None = None

    def join(self, other: "Pairing") -> None:
        self.other, other.other = other, self

    def take_turn(self, point: dict[str, np.ndarray]) -> Any:
        """Start a draw. Returns the partner, or None."""
        if self.is_first_draw:
            for array in point.values():
                other = _by_array.get(id(array))
                free = other is not None and other._array is array and other.other is None
                if other is not None and free and self.step.works_with(other.step):
                    self.join(other)
                    break
        elif self.other is not None and self._went_last:
            self.other.other, self.other = None, None
        if self.other is None:
            return None
        self._went_last, self.other._went_last = True, False
        return self.other.step

    def end_turn(self, point: dict[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
        """The point to pass on. `name` is one of the step's own variables."""
        if not self.is_first_draw:
            return point
        self.is_first_draw, self._array = False, np.array(point[name])
        _by_array[id(self._array)] = self
        return point | {name: self._array}
