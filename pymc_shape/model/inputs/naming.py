"""Says which curve an error or a warning is about, and points a warning at the user's line."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from pymc_shape.call_stack import callers

_KINDS = "curve", "Curve", "surface", "Surface"


def about(name: Any, message: str, kind: str = "Curve") -> str:
    """The name goes last, since filters of warnings match a message's start."""
    is_named = any(f"{word} {name!r}" in message for word in _KINDS)
    return message if is_named or not isinstance(name, str) else f"{message} ({kind} {name!r}.)"


@contextmanager
def _rewording(change: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (change(error.args[0]),)
        raise


def naming(name: Any, kind: str = "Curve") -> AbstractContextManager[None]:
    """Add a curve's name to any complaint about input."""
    return _rewording(lambda message: about(name, message, kind))


def renaming(old: str, new: str) -> AbstractContextManager[None]:
    """Have any complaint about one argument name another."""
    return _rewording(lambda message: message.replace(f"`{old}`", f"`{new}`"))


def warn(message: str) -> None:
    level = 1
    for module, _ in callers():
        if not module.startswith("pymc_shape."):
            break
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
