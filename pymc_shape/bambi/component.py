"""One of a Bambi model's linear predictors, with curves added to it.

All that depends on how Bambi builds and predicts is here.
"""

import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from bambi.model_components import DistributionalComponent

from pymc_shape.bambi.term import Shaped
from pymc_shape.inputs.naming import warn

_CALL = re.compile(r"\bshaped\(")


def _transform_of(term: Any) -> Shaped | None:
    parts = getattr(term, "components", ())
    found = getattr(getattr(parts[0], "call", None), "stateful_transform", None) if parts else None
    alone = len(parts) == 1 and len(_CALL.findall(term.name)) == 1
    return found if alone and isinstance(found, Shaped) else None


def _slopes_of(term: Any) -> set[str]:
    """The columns that a term is a function of, other than any that it is grouped by."""
    return set(getattr(getattr(term, "expr", term), "var_names", ()))


class ShapedComponent(DistributionalComponent):
    curves: dict[str, Shaped]  # By the name of their term.
    # While the model is being built: from a curve to its tensor.
    build_curve: Callable[[Shaped], Any] | None = None

    @classmethod
    def take_over(cls, component: Any) -> None:
        """Take the `shaped` terms away from Bambi, which would give each a slope."""
        common, group = component.design.common, component.design.group
        terms = (common.terms if common else {}) | (group.terms if group else {})
        component.__class__, component.curves = cls, {}
        for name, term in terms.items():
            if not _CALL.search(name):
                continue
            if (curve := _transform_of(term)) is None:
                raise ValueError(
                    f"The formula has the term {name}, in which the curve would lose its shape. "
                    "Add `shaped(...)` as a term by itself, with by=... for a curve in each group."
                )
            x = term.components[0].call.args[0]
            for other in (key for key in terms if key != name and str(x) in _slopes_of(terms[key])):
                warn(f"{other} also depends on {x}, so its sum with {name} may lose the shape.")
            prefix = f"{component.prefix}_" * bool(component.prefix)
            curve.name = curve.name or prefix + re.sub(r"\W+", "_", str(x)).strip("_")
            curve.is_claimed, component.curves[name] = True, curve
            term.data = np.empty((len(term.data), 0))
            del component.terms[name]
        if component.curves:
            common.evaluate(common.data, common.env)

    @property
    def offset_terms(self) -> dict[str, Any]:
        """Bambi adds each one's `data` to the predictor, and a tensor will do."""
        terms = super().offset_terms
        if self.build_curve is not None:
            terms |= {k: SimpleNamespace(data=self.build_curve(v)) for k, v in self.curves.items()}
        return terms

    def predict(self, idata: Any, data: Any = None, *args: Any, **kwargs: Any) -> Any:
        self._total = 0
        for name, curve in self.curves.items():
            if data is not None:
                self.design.common.terms[name].eval_new_data(data)
            self._total += curve.predict(idata, *(curve.rows if data is None else curve.latest))
        try:
            return super().predict(idata, data, *args, **kwargs)
        finally:
            del self._total

    def predict_common(self, *args: Any, **kwargs: Any) -> Any:
        rest = super().predict_common(*args, **kwargs)
        if isinstance(rest, np.ndarray) and self.curves:  # Offsets alone, with the rows first.
            return self._total + rest.ravel()
        return rest + self._total
