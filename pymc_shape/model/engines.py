"""Refuses the inference engines that would return a poor answer for a curve without saying so."""

import sys

# PyMC has no hook for this, so the engine is recognised by the module that asks for the density.
_REFUSED = {
    "pymc.tuning.starting": (
        "pm.find_MAP",
        "the joint mode lies where the curve is degenerate, far from the posterior's mass",
    ),
    "pymc.smc": ("pm.sample_smc", "its proposals hardly move a curve's many coefficients"),
    "pymc.variational": (
        "pm.fit",
        "its Gaussian approximations cannot follow the constraint or the prior's correlations",
    ),
}


def refuse_other_engines() -> None:
    """Raise if one of those engines is on the call stack."""
    frame = sys._getframe().f_back
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        for prefix, (engine, reason) in _REFUSED.items():
            if module.startswith(prefix):
                raise ValueError(
                    f"{engine} does not work on a model with a ConstrainedGP: {reason}. "
                    "Call pm.sample() instead, and summarise its draws."
                )
        frame = frame.f_back
