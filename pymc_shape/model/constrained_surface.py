"""The surface that users put in their models."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Floats
from pymc_shape.model import graphs, record
from pymc_shape.model.checks import check_dims, check_names, check_store
from pymc_shape.model.curve import Curve
from pymc_shape.model.evaluation import surface_at
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.naming import naming, renaming
from pymc_shape.model.lattice_ops import BuildLattice
from pymc_shape.model.parameters import read_hyperparameters, read_scalar
from pymc_shape.model.placement import Following, is_auto, warn_if_outside
from pymc_shape.model.rebuilt import refuse_other_records
from pymc_shape.model.registration import traced
from pymc_shape.model.rows import is_stored, place_along
from pymc_shape.model.surface import INPUTS, Surface
from pymc_shape.model.surface_prior import lattice_dist
from pymc_shape.numerics.prior.shapes import parse_shape
from pymc_shape.numerics.prior.spacing import Spread

KNOTS, FEW_VALUES, MAX_KNOTS = 10, 16, 40  # For each input.
SMOOTHNESS, LENGTHSCALE = 3.5, 1.0
_OF_CURVES = ["by", "pool", "group_dim", "group_amplitude", "group_shape", "bounds", "anchor"]
_OF_CURVES += ["turn", "plateaus", "sharpness", "normalize", "extrapolate"]
_CONSTRAINTS = "increasing", "decreasing", "smooth"


def per_input(value: Any, argument: str) -> tuple[Any, Any]:
    """One value for both inputs, or a pair of them."""
    if (tensor := graphs.as_tensor(value)) is not None:
        is_pair = tensor.ndim == 1 and graphs.shape_of(tensor, None) == (2,)
        return (tensor[0], tensor[1]) if is_pair else (tensor, tensor)
    is_pair = (
        isinstance(value, tuple | list | np.ndarray) and np.iterable(value) and len(value) == 2
    )
    if is_pair and argument == "domain":  # One domain is a pair too.
        is_pair = all(end is None or isinstance(end, tuple | list | np.ndarray) for end in value)
    return (value[0], value[1]) if is_pair else (value, value)


def read_constraints(constraints: Any) -> tuple[str, ...]:
    names = per_input(constraints, "constraints")
    cleaned = tuple(name.strip().lower() if isinstance(name, str) else "" for name in names)
    if not set(cleaned) <= set(_CONSTRAINTS):
        raise ValueError(
            f"`constraints` is {constraints!r}. A surface takes one of {_CONSTRAINTS} for each "
            "input, as in ('increasing', 'smooth')."
        )
    return cleaned


def refuse_keywords(keywords: Any) -> None:
    for key in keywords:
        if key not in _OF_CURVES:
            raise TypeError(f"`{key}` is not a keyword of ConstrainedSurface.")
        fix = "Fit each group apart" if key == "by" or "group" in key else "Drop it"
        link = ", and put the surface through a link" * (key == "bounds")
        raise ValueError(f"`{key}` is for curves, and a surface cannot have it. {fix}{link}.")


def _on_the_values(knots: Any, is_free: bool, curve: Curve, t: Floats) -> Curve:
    """A knot on each of a few values, and as many between each two. `is_free` is their number.

    With more values, the caller's own rule for `knots` applies.
    """
    values = curve.from_unit(Spread.of(t, 0, 1, curve.shape.n_knots).values)
    gaps, cells = values.size - 1, curve.shape.n_knots - 1
    if gaps >= (FEW_VALUES if is_free else cells + 1):
        return knots.refine(curve, t) if isinstance(knots, Following) else curve
    cells = gaps * -(-cells // gaps) if is_free else cells
    places = np.interp(np.arange(cells + 1), np.linspace(0, cells, values.size).round(), values)
    places[[0, -1]] = curve.low, curve.high
    shape = replace(curve.shape, n_knots=places.size)
    return replace(curve, shape=shape, uneven_knots=tuple(places.tolist()))


def _place(x: Any, constraint: str, model: Any, knots: Any, n_knots: Any, domain: Any) -> Any:
    """As `place_along`, for one input."""
    count = KNOTS if n_knots is None else n_knots
    if not isinstance(count, Integral) or not 3 <= int(count) <= MAX_KNOTS:
        raise ValueError(f"`n_knots` is {n_knots!r}. Pass a whole number from 3 to {MAX_KNOTS}.")
    shape = parse_shape(constraint, n_knots=count)
    if is_auto(knots):
        knots = Following(partial(_on_the_values, knots, n_knots is None))
    curve, *rest = place_along(x, shape, model, knots=knots, n_knots=n_knots, domain=domain)
    if curve.shape.n_knots > MAX_KNOTS:
        raise ValueError(f"`knots` has {curve.knots.size:,} values. Pass at most {MAX_KNOTS}.")
    return curve.extrapolating("flat"), *rest


class ConstrainedSurface:
    """A Gaussian process in two inputs that is monotone in one or both, in every draw.

    Registers the free variable ``{name}_coef`` in the current model, and returns the surface at the
    points (x, z) as a tensor of shape (n,). Beyond its domain it keeps the values at the edge.
    `nu`, `ls`, `n_knots`, `knots` and `domain` each take one value for both inputs, or a pair.

    Parameters
    ----------
    name : str
        The surface's name in the model and in the trace.
    x, z : array_like or TensorVariable of shape (n,)
        The two inputs, each of any kind that `ConstrainedGP` takes.
    constraints : pair of str
        "increasing", "decreasing" or "smooth" for each input.
    amplitude : scalar
        The prior scale, in the surface's units: about its range. A number or a variable.
    nu : scalar or pair, default 3.5
        The Matérn smoothness ν, with 0 < ν ≤ 20.
    ls : scalar or pair, default 1
        The length scale, as a share of an input's knots. A number or a variable.
    n_knots : int or pair, optional
        From 3 to 40 for each input. By default about 10.
    knots : "auto", "even", array_like or pair, default "auto"
        As for `ConstrainedGP`. "auto" puts a knot on each value of an input that has up to 16.
    domain : (low, high) or pair, optional
        By default the range of each input now. Required for an input that is random.
    level : scalar, default 0
        The surface's mean over the points as they are now; over the knots if they are random.
    store : bool, optional
        Keep the surface at the points in the trace as `name`. By default, up to 20,000 rows.
    dims : str, optional
        The model's dimension for the rows.
    **refused
        A surface has no groups, bounds or anchor.

    Examples
    --------
    >>> with pm.Model():
    ...     f = ps.ConstrainedSurface(
    ...         "f", girth, height, ("increasing", "increasing"),
    ...         amplitude=pm.HalfNormal("amplitude", 30), level=pm.Normal("level", 30, 30),
    ...     )
    ...     pm.Normal("volume", f, pm.HalfNormal("sigma", 10), observed=volume)
    ...     idata = pm.sample()
    """

    def __new__(
        cls,
        name: str,
        x: Any,
        z: Any,
        constraints: str | tuple[str, str],
        *,
        amplitude: Any,
        nu: Any = SMOOTHNESS,
        ls: Any = LENGTHSCALE,
        n_knots: Any = None,
        knots: Any = "auto",
        domain: Any = None,
        level: Any = 0,
        store: bool | None = None,
        dims: str | None = None,
        **refused: Any,
    ) -> TensorVariable:
        model = pm.Model.get_context(error_if_none=False)
        if model is None:
            raise TypeError("ConstrainedSurface needs a model. Call it inside `with pm.Model():`.")
        given = {"knots": knots, "n_knots": n_knots, "domain": domain}
        placements = {key: per_input(value, key) for key, value in given.items()}
        placed, kernel = [], []
        with naming(name, "Surface"):
            refuse_keywords(refused)
            check_names(model, name, False, None)
            require_aligned(x=x, z=z)
            for k, constraint in enumerate(read_constraints(constraints)):
                with renaming("x", INPUTS[k]):
                    own = {key: pair[k] for key, pair in placements.items()}
                    placed.append(_place((x, z)[k], constraint, model, **own))
                smoothness, length = per_input(nu, "nu")[k], per_input(ls, "ls")[k]
                length = LENGTHSCALE if length is None else length
                amplitude, *parameters = read_hyperparameters(amplitude, smoothness, length, model)
                kernel += parameters
            margins, units, now, rows = zip(*placed, strict=True)
            if None not in rows and rows[0] != rows[1]:
                raise ValueError(
                    f"`x` has {rows[0]:,} rows, but `z` has {rows[1]:,}. Pass one of each for "
                    "every point; for a grid, flatten the results of np.meshgrid."
                )
            level, store = read_scalar(level, "level", model), check_store(store)
            check_dims(model, dims, rows[:1], None)
        for k, t in enumerate(now):
            if t is not None:
                warn_if_outside(name, margins[k], t, placements["domain"][k], INPUTS[k])
        surface = Surface((margins[0], margins[1]))
        if any(t is None for t in now):
            weights = np.full(surface.counts, 1 / surface.lattice.size)
        else:
            weights = surface.mean_weights(*now)

        coefficients = lattice_dist(surface.lattice, amplitude, *kernel, name=name)
        coefficients = model.register_rv(coefficients, f"{name}_coef")
        level, source = traced(level, f"{name}_curve_level", model, None)
        facts = record.Record(margins[0], coefficients.name, source, None, weights, None)
        record.add_record(model, name, replace(facts, second=margins[1]))
        refuse_other_records(model, name)
        values = BuildLattice(name, surface)(coefficients, level, surface.directions, weights)
        f = surface_at(values, units)
        return pm.Deterministic(name, f, dims=dims) if is_stored(store, rows[0]) else f
