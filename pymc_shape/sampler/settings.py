"""What the user's steps ask of the sampler."""

from typing import NamedTuple


class NutsOptions(NamedTuple):
    """Named as in `pm.NUTS`, with its defaults."""

    target_accept: float = 0.8
    max_treedepth: int = 10
    early_max_treedepth: int = 8
    Emax: float = 1000.0
    step_scale: float = 0.25
    adapt_step_size: bool = True
    gamma: float = 0.05
    k: float = 0.75
    t0: float = 10.0


class Settings(NamedTuple):
    """Variables go by the names of their value variables."""

    ellipse: str | None  # None if the coefficients belong to another kind of step.
    sweeps: int | None
    scalars: tuple[str, ...] = ()  # Those of `CirculantESS`.
    theta: tuple[str, ...] = ()
    centred_only: bool = False
    carried: tuple[str, ...] = ()  # Those of `CompiledNUTS`. Trajectories run if there are any.
    nuts: NutsOptions = NutsOptions()
    may_extend: bool = False  # Whether the chains will go on for longer if they have not converged.
