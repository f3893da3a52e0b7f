"""The one walk of the call stack, for what PyMC knows and has no hook to tell."""

import sys
from collections.abc import Iterator
from types import FrameType


def callers() -> Iterator[tuple[str, FrameType]]:
    """The frames from the caller's outward, each with the name of its module."""
    frame = sys._getframe().f_back
    while frame is not None:
        yield str(frame.f_globals.get("__name__")), frame
        frame = frame.f_back
