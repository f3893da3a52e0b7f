"""A Bambi model whose formula may hold curves."""

import sys
from typing import Any

import bambi
import numpy as np
from bambi.families.multivariate import MultivariateFamily
from bambi.families.univariate import Categorical
from formulae.parser import ParseError

from pymc_shape.bambi.component import ShapedComponent
from pymc_shape.bambi.term import Shaped
from pymc_shape.inputs.naming import naming
from pymc_shape.prior.shapes import parse_shape


class Model(bambi.Model):
    """A `bambi.Model` whose formula may hold terms such as ``shaped(dose, "increasing")``.

    `shaped` takes x, the constraint and the keywords of `ConstrainedGP`, with its defaults. Write
    a tuple as ``c(0, 1)``. The curve is named after its x unless the term has ``name="..."``, and
    has mean 0 beside the intercept. Its amplitude has a default prior, scaled to the data.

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
    >>> model = Model('y ~ shaped(dose, "increasing", plateaus=True) + age + (1|site)', data)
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
        caller = sys._getframe(1)  # Bambi finds a formula's names in its caller, which is now this.
        names = {**caller.f_globals, **caller.f_locals, **(kwargs.get("extra_namespace") or {})}
        kwargs["extra_namespace"] = names | {"shaped": Shaped}
        if not callable(names.get("c")):  # A stray variable must not hide Bambi's c().
            kwargs["extra_namespace"].pop("c", None)
        self._curves: dict[str, Shaped] | None = None
        try:
            super().__init__(formula, data, family, priors, *args, **kwargs)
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
                self._check_level(term, curve, component)
                curves[curve.name] = curve
        if curves and isinstance(self.family, MultivariateFamily | Categorical):
            raise ValueError(
                f"`family` is {self.family.name!r}, whose several predictors cannot share a curve. "
                "Write that model with ConstrainedGP."
            )
        return curves

    def _check_level(self, term: str, curve: Shaped, component: Any) -> None:
        given = set(curve.options)
        if component.intercept_term and curve.options.get("bounds") is not None:
            raise ValueError(
                f"{term} has `bounds`, but the intercept would carry it past them. Drop the "
                "intercept, as in y ~ 0 + shaped(...)."
            )
        is_alone = len(component.curves) == 1 and not component.terms and component.is_parent
        if (
            is_alone
            and not given & {"bounds", "level", "anchor"}
            and "threshold" not in self.parameters
        ):
            raise ValueError(
                f"{term} has mean 0, and nothing else sets the level. Keep the intercept."
            )

    def _give_priors(self, priors: dict[str, Any]) -> dict[str, Any]:
        """Hand the curves their `priors`, and return the rest."""
        if self._curves is None:
            self._curves = self._take_curves()
        known = dict(self._curves)
        for component in self.conditional_parameters.values():
            known |= component.curves
        rest = {}
        for key, value in priors.items():
            if key in known:
                known[key].set_priors(value)
            else:
                nested = key in self.conditional_parameters and isinstance(value, dict)
                rest[key] = self._give_priors(value) if nested else value
        return rest

    def _check_prior_names(self, priors: dict[str, Any]) -> None:
        """Bambi calls this with each dict of priors, and first just before it scales its own."""
        super()._check_prior_names(self._give_priors(priors))

    def _scale_of(self, component: Any) -> tuple[np.float64, np.float64]:
        """The data's centre and spread on the predictor's scale; 0 and 1 where there is a link."""
        y = np.asarray(self.response_term.data)
        link = self.family.link[component.name].name
        if not component.is_parent or link != "identity" or y.dtype.kind not in "fi":
            return np.float64(0), np.float64(1)
        y = y.reshape(len(y), -1)[:, 0]  # Censoring and weights come in further columns.
        return y.mean(), y.std() or np.float64(1)

    def build(self) -> None:
        components = self.conditional_parameters.values()
        for component in components:
            scale = self._scale_of(component)
            component.build_curve = lambda curve, scale=scale: curve.add_to_model(*scale)
        try:
            super().build()
        finally:
            for component in components:
                component.build_curve = None

    def __str__(self) -> str:
        lines = [
            f"        {name} ~ ConstrainedGP({c.constraint})"
            for name, c in (self._curves or {}).items()
        ]
        head, rule, foot = super().__str__().partition("\n------")
        return "\n".join([head, *["    Shaped terms"] * bool(lines), *lines]) + rule + foot
