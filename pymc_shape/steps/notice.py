"""A warning that reaches the user once per run, whichever chains and processes find its cause."""

import os
import uuid
import warnings
from collections import deque
from dataclasses import dataclass, field
from typing import Any

_delivered: deque[uuid.UUID] = deque(maxlen=256)


def _deliver(run: uuid.UUID, message: str) -> None:
    if run not in _delivered:
        _delivered.append(run)
        warnings.warn(message, UserWarning, stacklevel=2)


@dataclass(frozen=True)
class _Letter:
    """Sent from a worker as a sampler statistic. Unpickling it warns, and leaves None."""

    run: uuid.UUID
    message: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _deliver, (self.run, self.message)


@dataclass(frozen=True)
class Notifier:
    """Made with the step, in the process that the user is watching."""

    run: uuid.UUID = field(default_factory=uuid.uuid4)
    process: int = field(default_factory=os.getpid)

    def send(self, message: str) -> _Letter | None:
        """The value for the step's `warning` statistic."""
        if os.getpid() != self.process:
            return _Letter(self.run, message)
        _deliver(self.run, message)
        return None
