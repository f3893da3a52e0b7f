"""A warning that reaches the user once per run, whichever chains and processes find its cause.

A worker process sends it as PyMC's `warning` statistic, which the main process logs. A filter on
that log turns it into the Python warning that a single process gives.
"""

import logging
import os
import re
import uuid
import warnings
from collections import deque

from pymc.stats.convergence import SamplerWarning, WarningType

DIVERGED = (
    "A trajectory of the groups' coefficients diverged after tuning, so the draws may miss part of "
    "the posterior. Narrow the prior on the amplitude, or check the likelihood for jumps."
)
_delivered: deque[tuple[uuid.UUID, str]] = deque(maxlen=256)


def pressed_message(has_walls: dict[str, bool]) -> str:
    """`has_walls` goes by the names of the curves' coefficients."""
    names = {repr(re.sub("(_shared)?_coef$", "", k)): walled for k, walled in has_walls.items()}
    text = (
        f"The data press hard against the constraint of {', '.join(names)}: the bands may be too "
        "narrow, or the shape wrong. Check the shape against the data."
    )
    if walled := [name for name in names if names[name]]:
        text += f" If {' or '.join(walled)} can be flat in places, pass plateaus=True."
    return text


class _Message(str):
    cause: tuple[uuid.UUID, str]  # The run, and the kind of warning.


def _deliver(message: _Message) -> None:
    if message.cause not in _delivered:
        _delivered.append(message.cause)
        warnings.warn(str(message), UserWarning, stacklevel=2)


def _pass_on_other_records(record: logging.LogRecord) -> bool:
    if isinstance(record.msg, _Message):
        _deliver(record.msg)
    return not isinstance(record.msg, _Message)


class Warner:
    """Made with the step, in the process that the user is watching."""

    def __init__(self) -> None:
        self.run, self.process = uuid.uuid4(), os.getpid()
        logging.getLogger("pymc.stats.convergence").addFilter(_pass_on_other_records)

    def warn(self, kind: str, text: str) -> SamplerWarning | None:
        """Returns the value for the step's `warning` statistic."""
        message = _Message(text)
        message.cause = self.run, kind
        if os.getpid() == self.process:
            _deliver(message)
            return None
        # At the top level, so that it reaches the filter even if the user has quietened the log.
        return SamplerWarning(WarningType.BAD_PARAMS, message, "critical")
