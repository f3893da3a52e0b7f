"""Says which curve an error or a warning is about, and points a warning at the user's line."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pymc_shape.call_stack import callers


def about(name: Any, message: str) -> str:
    """The name goes last, since filters of warnings match a message's start."""
    if not isinstance(name, str) or any(f"{w} {name!r}" in message for w in ("curve", "Curve")):
        return message
    return f"{message} (Curve {name!r}.)"


@contextmanager
def naming(name: Any) -> Iterator[None]:
    """Add a curve's name to any complaint about input."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (about(name, error.args[0]),)
        raise


def warn(message: str) -> None:
    level = 1
    for module, _ in callers():
        if not module.startswith("pymc_shape."):
            break
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
