"""A Bambi model whose formula may hold curves."""

import sys
from functools import partial
from typing import Any

import bambi
import numpy as np
from bambi.families.multivariate import MultivariateFamily
from bambi.families.univariate import Categorical
from formulae.parser import ParseError

from pymc_shape.bambi.component import ShapedComponent
from pymc_shape.bambi.intercepts import gives_levels
from pymc_shape.bambi.response import describe
from pymc_shape.bambi.term import Shaped
from pymc_shape.model.graphs import shape_of
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.record import record_of
from pymc_shape.numerics.prior.shapes import parse_shape


class Model(bambi.Model):
    """A `bambi.Model` whose formula may hold terms such as ``shaped(dose, "increasing")``.

    `shaped` takes x, the constraint and the keywords of `ConstrainedGP`, with its defaults. Write
    a tuple as ``c(0, 1)``. The curve is named after its x unless the term has ``name="..."``, and
    has mean 0 beside the intercept. Its amplitude has a default prior, scaled to the data. A
    direction is that of the parameter, such as the mean, and curvature is on the link's scale.
    `predict`, `invert` and `plot_curve` show it with the other terms at their means over the data.

    Parameters
    ----------
    formula, data
        As for `bambi.Model`.
    priors : dict, optional
        Under a curve's name, a dict that gives a `bambi.Prior` or a number for any of "amplitude",
        "group_amplitude", "nu", "ls", "level" and "turn".
    **kwargs
        The other arguments of `bambi.Model`.

    Examples
    --------
    >>> model = Model('y ~ shaped(dose, "increasing") + age + (1|site)', data)
    >>> idata = model.fit()
    >>> ps.plot_curve(idata, "dose")
    """

    def __init__(
        self,
        formula: Any,
        data: Any,
        family: Any = "gaussian",
        priors: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        caller = sys._getframe(1)
        names = {**caller.f_globals, **caller.f_locals, "shaped": Shaped}
        if not callable(names.get("c")):  # A stray variable must not hide Bambi's c().
            names.pop("c", None)
        self._curves: dict[str, Shaped] | None = None
        start = partial(super().__init__, formula, data, family, priors, *args, **kwargs)
        try:
            # Bambi finds a formula's names in the frame that calls it. This one has our caller's.
            eval("_start_bambi()", names, {"_start_bambi": start})
        except ParseError as error:
            error.add_note("A formula cannot hold a tuple or a list. Write c(0, 1) for (0, 1).")
            raise
        except KeyError as error:
            error.add_note('Names in a formula are columns. Quote text, as in shaped(x, "peak").')
            raise

    def _take_curves(self) -> dict[str, Shaped]:
        """By their names."""
        curves: dict[str, Shaped] = {}
        for component in self.conditional_parameters.values():
            ShapedComponent.take_over(component)
            for term, curve in component.curves.items():
                with naming(curve.name):
                    parse_shape(curve.constraint, bounds=curve.options.get("bounds"))
                if curve.name in (
                    *curves,
                    *self.parameters,
                    *component.terms,
                    self.response_term.name,
                ):
                    raise ValueError(
                        f"The curve of {term} would be named {curve.name!r}, which is taken. Give "
                        'it another, as in name="effect", or drop the other term.'
                    )
                curves[curve.name] = curve
        if curves and isinstance(self.family, MultivariateFamily | Categorical):
            raise ValueError(
                f"`family` is {self.family.name!r}, whose several predictors cannot share a curve. "
                "Write that model with ConstrainedGP."
            )
        return curves

    def _check_level(self, term: str, curve: Shaped, component: Any) -> None:
        has_bounds = parse_shape(curve.constraint, bounds=curve.options.get("bounds")).has_bounds
        if component.intercept_term and has_bounds:
            raise ValueError(
                f"{term} has `bounds`, but the intercept would carry it past them. Drop the "
                "intercept, as in y ~ 0 + shaped(...)."
            )
        given = curve.options | curve.priors
        if has_bounds or any(given.get(key) is not None for key in ("level", "anchor")):
            return
        is_alone = len(component.curves) == 1 and not component.terms and component.is_parent
        if is_alone and "threshold" not in self.parameters:
            raise ValueError(
                f"{term} has mean 0, and nothing else sets the level. Keep the intercept."
            )
        if (codes := curve.codes) is not None and not gives_levels(component, codes):
            raise ValueError(
                f"{term} gives each group's curve the mean 0, and no other term gives the groups "
                f"their levels. Add (1|{curve.by_name}) or C({curve.by_name}) to the formula, or "
                "level=0 to the term if they do share one mean."
            )

    def _give_priors(self, priors: dict[str, Any], components: list[Any]) -> dict[str, Any]:
        """Hand the curves of some components their `priors`, and return the rest."""
        known: dict[str, Shaped] = {}
        for component in reversed(components):  # A name that several have is the first one's.
            curves = component.curves.values()
            known |= {curve.x_name: curve for curve in curves if len(components) == 1}
            known |= component.curves | {curve.name: curve for curve in curves}
        rest = {}
        for key, value in priors.items():
            if key in self.conditional_parameters and isinstance(value, dict):
                rest[key] = self._give_priors(value, [self.conditional_parameters[key]])
            elif key in known:
                known[key].set_priors(value)
            else:
                rest[key] = value
        return rest

    def _check_prior_names(self, priors: dict[str, Any]) -> None:
        """Bambi calls this with each dict of priors, and first just before it scales its own."""
        components = list(self.conditional_parameters.values())
        if self._curves is None:
            self._curves = self._take_curves()
        super()._check_prior_names(self._give_priors(priors, components))
        for component in components:
            for term, curve in component.curves.items():
                self._check_level(term, curve, component)

    def build(self) -> None:
        components = [each for each in self.conditional_parameters.values() if each.curves]
        for component in components:
            component.predictor, component.built = describe(self, component), {}
        try:
            super().build()
            with self.backend.model:
                for component in components:
                    component.record_response(self.backend.components[component.name].output)
        finally:
            for component in components:
                component.built = None

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """As `bambi.Model.fit`."""
        if not self.built:
            self.build()
        if (start := self._positive_start()) and isinstance(kwargs.get("initvals") or {}, dict):
            kwargs["initvals"] = start | (kwargs.get("initvals") or {})
        return super().fit(*args, **kwargs)

    def _positive_start(self) -> dict[str, Any]:
        """An inverse link needs a positive predictor, which PyMC's own start does not give."""
        component = self.conditional_parameters[self.family.likelihood.parent]
        intercept = component.intercept_term
        if not (component.curves and intercept and component.predictor.falls):
            return {}
        start, model = (
            {intercept.alias or intercept.name: component.predictor.centre},
            self.backend.model,
        )
        for curve in component.curves.values():
            record = record_of(model, curve.name)
            faint = record.curve.shape.support.start(component.predictor.centre / 100)
            name = record.shared or record.coefficients
            start[name] = np.broadcast_to(faint, shape_of(model[name], model))
        return start

    def __str__(self) -> str:
        lines = [
            f"        {name} ~ ConstrainedGP({c.constraint})"
            for name, c in (self._curves or {}).items()
        ]
        head, rule, foot = super().__str__().partition("\n------")
        return "\n".join([head, *["    Shaped terms"] * bool(lines), *lines]) + rule + foot
