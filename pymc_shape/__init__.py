"""Monotone, convex, bounded and single-peaked Gaussian process curves for PyMC."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pymc_shape.garbage_collection import paused as _paused
from pymc_shape.sampler.compile.foreign import step_registries
from pymc_shape.steps.circulant_ess import CirculantESS
from pymc_shape.steps.compiled_nuts import CompiledNUTS as _CompiledNUTS
from pymc_shape.steps.durbin_metropolis import DurbinMetropolis

if TYPE_CHECKING:
    from pymc_shape.fitting import build_model, fit
    from pymc_shape.fitting.shape_tests import shape_test
    from pymc_shape.model.constrained_gp import ConstrainedGP
    from pymc_shape.model.constrained_surface import ConstrainedSurface
    from pymc_shape.model.evaluation import evaluate
    from pymc_shape.model.portable.conversion import for_nuts
    from pymc_shape.posterior.contours import plot_surface
    from pymc_shape.posterior.effects import effect_test
    from pymc_shape.posterior.inversion import invert
    from pymc_shape.posterior.panels import plot_terms
    from pymc_shape.posterior.plotting import plot_curve
    from pymc_shape.posterior.prediction import predict
    from pymc_shape.posterior.summary import summarize

__version__ = "0.1.0"
__all__ = [
    "CirculantESS",
    "ConstrainedGP",
    "ConstrainedSurface",
    "DurbinMetropolis",
    "build_model",
    "effect_test",
    "evaluate",
    "fit",
    "for_nuts",
    "invert",
    "plot_curve",
    "plot_surface",
    "plot_terms",
    "predict",
    "shape_test",
    "summarize",
]

# These load on first use, because they bring in numba.
_MODULES = {
    "ConstrainedGP": "model.constrained_gp",
    "ConstrainedSurface": "model.constrained_surface",
    "build_model": "fitting",
    "effect_test": "posterior.effects",
    "evaluate": "model.evaluation",
    "fit": "fitting",
    "for_nuts": "model.portable.conversion",
    "invert": "posterior.inversion",
    "plot_curve": "posterior.plotting",
    "plot_surface": "posterior.contours",
    "plot_terms": "posterior.panels",
    "predict": "posterior.prediction",
    "shape_test": "fitting.shape_tests",
    "summarize": "posterior.summary",
}

for _steps in step_registries():
    _steps.extend(s for s in (CirculantESS, DurbinMetropolis, _CompiledNUTS) if s not in _steps)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _paused():
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
