"""Refuses the uses of a curve that would return a poor or wrong answer without saying so.

PyMC has no hook for these, so each is recognised by the functions on the call stack.
"""

from typing import Any

from pymc_shape.call_stack import callers

_MODE = "the joint mode lies where the curve is degenerate, far from the posterior's mass"
_GAUSSIAN = "its Gaussian approximations cannot follow the constraint or the prior's correlations"
_REFUSED = {
    "pymc.tuning.starting": ("pm.find_MAP", _MODE),
    "pymc.smc": ("pm.sample_smc", "its proposals hardly move a curve's many coefficients"),
    "pymc.variational": ("pm.fit", _GAUSSIAN),
    "pymc.sampling.jax": ("A JAX sampler", "the curve's operations have no JAX form"),
    "pymc_extras.inference": ("An optimiser from pymc-extras", _MODE),
}
ADVICE = "Call pm.sample() with its defaults, or pass model=pymc_shape.for_nuts(model)."
_READERS_OF_TRACES = {"sample_posterior_predictive", "compute_log_density"}


def refuse_other_engines() -> None:
    """Raise if an engine that cannot sample a curve is asking for its density."""
    for module, _ in callers():
        for prefix, (engine, reason) in _REFUSED.items():
            if module.startswith(prefix):
                raise ValueError(
                    f"{engine} does not work on a model with a ConstrainedGP: {reason}. {ADVICE}"
                )


def refuse_external_nuts() -> None:
    """Raise if `pm.sample` has been asked for a sampler that takes the whole model."""
    for module, frame in callers():
        if (module, frame.f_code.co_name) == ("pymc.sampling.mcmc", "sample"):
            if (sampler := frame.f_locals["nuts_sampler"]) not in (None, "pymc"):
                raise ValueError(
                    f"`nuts_sampler` is {sampler!r}, which cannot sample a ConstrainedGP as it "
                    f"stands. {ADVICE}"
                )
            return


def _is_trace(value: Any) -> bool:
    return type(value).__name__ in ("InferenceData", "DataTree") and "posterior" in value


def trace_being_read() -> tuple[Any, Any, bool] | None:
    """The model and the trace, if PyMC is applying the draws of one to the other.

    Then comes whether it reads deterministic variables back from the trace.
    """
    for module, frame in callers():
        if frame.f_code.co_name in _READERS_OF_TRACES and module.startswith("pymc."):
            reads_back = frame.f_code.co_name == "sample_posterior_predictive"
            # By its type, since PyMC's name for it is private and may change.
            traces = (value for value in frame.f_locals.values() if _is_trace(value))
            return frame.f_locals["model"], next(traces, None), reads_back
    return None
