"""`shaped(...)` in a formula: its arguments, and the curve that it adds to a model."""

from dataclasses import replace
from typing import Any

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_shape.arrays import Ints
from pymc_shape.bambi.response import Predictor
from pymc_shape.fitting.priors import amplitude_prior, amplitude_scale, as_constant
from pymc_shape.fitting.terms import keywords_of, read_shape
from pymc_shape.model.constrained_gp import ConstrainedGP
from pymc_shape.model.groups import read_groups
from pymc_shape.model.inputs.labels import codes_of, known_labels
from pymc_shape.model.inputs.naming import naming
from pymc_shape.posterior.traces import read_draws
from pymc_shape.posterior.values import values_by_row

PARAMETERS = "amplitude", "group_amplitude", "group_shape", "nu", "ls", "level", "turn"
_MIRRORED = {"increasing": "decreasing", "peak": "valley"}
_MIRRORED |= {value: key for key, value in _MIRRORED.items()}
_KEYWORDS = [key for key in keywords_of(ConstrainedGP.__new__) if key not in ("store", "dims")]


def _plain(value: Any) -> Any:
    """Bambi's c(a, b), which stands in for a tuple, gives a matrix of one row."""
    is_row = isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == 1
    return tuple(value[0].tolist()) if is_row else value


class Shaped:
    """What `formulae` calls, first with the model's data and later with any new data."""

    __stateful_transform__ = True

    def __init__(self) -> None:
        self.name, self.is_claimed = "", False
        self.x_name = self.by_name = ""  # As the formula has them.
        self.priors: dict[str, Any] = {}

    def __call__(self, x: Any, *constraint: Any, name: Any = None, **options: Any) -> np.ndarray:
        self.latest = x, options.pop("by", None)
        if self.is_claimed:
            return np.empty((len(x), 0))  # The design matrix has no part in the curve.
        for key in set(options).difference(_KEYWORDS):
            raise TypeError(
                f"`{key}` is not a keyword of `shaped`. Valid: name, {', '.join(_KEYWORDS)}."
            )
        self.name, self.rows = name or "", self.latest
        self.constraint = _plain(constraint[0]) if len(constraint) == 1 else constraint
        self.options = {key: _plain(value) for key, value in options.items()}
        return np.arange(len(x), dtype=float)

    @property
    def codes(self) -> Ints | None:
        """Each row's group, in the order of the labels that `by` holds."""
        by = self.rows[1]
        with naming(self.name):
            return None if by is None else codes_of(by, known_labels(by, "by"), "by")

    def set_priors(self, priors: Any) -> None:
        if not isinstance(priors, dict) or not set(priors) <= set(PARAMETERS):
            raise ValueError(
                f"`priors` has {priors} for the curve {self.name!r}, whose coefficients must keep "
                f"their own prior. Pass a dict with any of the keys {PARAMETERS}."
            )
        self.priors |= priors

    def _variable(self, prior: Any, name: str, dims: str | None) -> Any:
        if not isinstance(prior, bambi.Prior):
            return prior
        arguments = {k: self._variable(v, f"{name}_{k}", None) for k, v in prior.args.items()}
        return (prior.dist or getattr(pm, prior.name))(name, dims=dims, **arguments)

    def add_to_model(self, predictor: Predictor) -> Any:
        """The curve at the model's rows."""
        (x, by), model, options = self.rows, pm.modelcontext(None), self.options | self.priors
        with naming(self.name):
            shape, dims = read_shape(self.constraint, options), None
            if by is not None:
                groups = read_groups(by, options.get("group_dim"), self.name, model)
                dims = options["group_dim"] = groups.dimension
                model.add_coord(dims, groups.labels.to_numpy())
        for key in (key for key in PARAMETERS if key in options):
            own = dims if key in ("level", "turn") else None
            options[key] = self._variable(options[key], f"{self.name}_{key}", own)
        if "amplitude" not in options:
            scale = as_constant(amplitude_scale(shape, predictor.centre, predictor.spread))
            options["amplitude"] = amplitude_prior(f"{self.name}_amplitude", shape, scale, True)
        # A direction is the parameter's. Curvature has no such counterpart across a link.
        names: Any = tuple(_MIRRORED.get(n, n) if predictor.falls else n for n in shape.constraint)
        f = ConstrainedGP(self.name, x, names, by=by, store=False, **options)
        if by is None:  # Bambi drops any variable with a dimension that the model does not list.
            size = model[f"{self.name}_coef"].owner.op.shape.size
            model.add_coord(f"{self.name}_coef_dim_0", range(size))
        return f

    def predict(self, idata: Any, x: Any, by: Any) -> xr.DataArray:
        """The term alone."""
        draws = read_draws(idata, self.name, "posterior")
        draws = replace(draws, intercepts=0 * draws.intercepts)
        with naming(self.name):
            positions, codes = draws.record.curve.axis.finite_positions(x, "x"), None
            if by is not None:
                codes = codes_of(by, draws.group_labels, "by")
        return values_by_row(draws, positions, codes, "__obs__", pd.RangeIndex(positions.size))
