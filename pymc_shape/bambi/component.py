"""One of a Bambi model's linear predictors, with curves added to it.

All that depends on how Bambi builds and predicts is here.
"""

import re
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
from bambi.model_components import DistributionalComponent

from pymc_shape.bambi.intercepts import mean_of_the_rest
from pymc_shape.bambi.response import Predictor
from pymc_shape.bambi.term import Shaped
from pymc_shape.model.inputs.labels import codes_of, plain_labels
from pymc_shape.model.inputs.naming import warn
from pymc_shape.model.record import record_of
from pymc_shape.model.registration import add_response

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
    built: dict[str, Any] | None = None  # Their tensors, while the model is being built.
    predictor: Predictor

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
            curve.x_name = re.sub(r"\W+", "_", str(x)).strip("_")
            curve.by_name = str(term.components[0].call.kwargs.get("by"))
            curve.name = (
                curve.name or f"{component.prefix}_" * bool(component.prefix) + curve.x_name
            )
            curve.is_claimed, component.curves[name] = True, curve
            term.data = np.empty((len(term.data), 0))
            del component.terms[name]
        if component.curves:
            common.evaluate(common.data, common.env)

    @property
    def offset_terms(self) -> dict[str, Any]:
        """Bambi adds each one's `data` to the predictor, and a tensor will do."""
        terms = super().offset_terms
        if self.built is not None:
            self.built |= {k: v.add_to_model(self.predictor) for k, v in self.curves.items()}
            terms |= {name: SimpleNamespace(data=f) for name, f in self.built.items()}
        return terms

    def record_response(self, total: Any) -> None:
        """Tell each curve's record of the link, and of what else is in the predictor, `total`."""
        model = pm.modelcontext(None)
        for name, f in (self.built or {}).items():
            curve, response = self.curves[name], self.predictor.response
            if self.terms or len(self.curves) > 1:
                dims, codes, count = record_of(model, curve.name).group_dim, None, 0
                if dims is not None:
                    labels = plain_labels(model.coords[dims], "by")
                    codes, count = codes_of(curve.rows[1], labels, "by"), labels.size
                rest = mean_of_the_rest(total, f, self, codes, count)
                stored = pm.Deterministic(f"{curve.name}_curve_intercept", rest, dims=dims)
                response = replace(response, intercept=stored.name)
            add_response(model, curve.name, response)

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
