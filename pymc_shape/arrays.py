"""Types of arrays, and records of scalars."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Records = NDArray[Any]  # Of a `record_type`.
Record = Any  # One entry of those.


def record_type(**fields: type) -> np.dtype:
    """A dtype whose entries have attributes that Python and compiled code can both change."""
    return np.dtype((np.record, list(fields.items())), align=True)
