"""What the user's steps ask of the sampler."""

from typing import NamedTuple


class Settings(NamedTuple):
    ellipse: str | None  # None if the coefficients belong to another kind of step.
    sweeps: int | None
    theta: tuple[str, ...] = ()  # The names of the hyperparameters to move.
    centred_only: bool = False
