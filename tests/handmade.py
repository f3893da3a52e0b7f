"""Traces and curves made without a sampler, and a dense twin of the curve's formula."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode

import pymc_shape as ps
from pymc_shape.model import record
from pymc_shape.model.registration import add_response
from pymc_shape.numerics.prior.basis import look_up_each, places_of
from pymc_shape.posterior.traces import read_draws

DRAWS = 50
PAIRS = [(a, b) for a in ("increasing", "decreasing") for b in ("convex", "concave")]
# Each supported combination, as (constraint, bounds).
SHAPES = [
    *[(name, None) for name in ("increasing", "decreasing", "convex", "concave", "peak", "valley")],
    *[(pair, None) for pair in PAIRS],
    *[
        (name, bounds)
        for name in ("bounded", "increasing", "decreasing")
        for bounds in ((-1.0, 2.0), (0.5, None), (None, 0.5))
    ],
]
# Those whose last coefficient is a margin from a bound.
MARGINS = [
    *[(pair, bounds) for pair in PAIRS for bounds in ((-1.0, 2.0), (0.5, None), (None, 0.5))],
    *[(name, (0.5, None)) for name in ("concave", "peak")],
    *[(name, (None, 0.5)) for name in ("convex", "valley")],
]


def hats(knots, points):
    return np.transpose([np.interp(points, knots, row) for row in np.eye(knots.size)])


def hat_integrals(knots, start, end, weight=np.ones_like):
    """∫ weight · hat from start to end, for each hat. Gauss's rule is exact between two knots."""
    edges = np.clip(knots, min(start, end), max(start, end))
    nodes, weights = np.polynomial.legendre.leggauss(2)
    half = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return np.sign(end - start) * ((half * weights).ravel() * weight(points)) @ hats(knots, points)


def hat_effects(knots, pivot):
    """Each hat's area; given a pivot, times its centroid's distance from the other ends."""
    areas = hat_integrals(knots, 0, 1)
    centroids = hat_integrals(knots, 0, 1, lambda v: v) / areas
    return (
        areas * {None: 1, 0: 1 - centroids, 0.5: centroids * (1 - centroids), 1: centroids}[pivot]
    )


def dense_curve(constraint, coefficients, u, knots, turn=None):
    """The curve before its level is set. `u`, `knots` and `turn` are shares of the domain."""
    even = np.linspace(0, 1, knots.size)
    xi, s = coefficients[: knots.size], coefficients[knots.size :].sum()

    def scaled(pivot=None):
        return xi * hat_effects(even, pivot) / hat_effects(knots, pivot)

    def once(start, weight=np.ones_like):
        return np.array([hat_integrals(knots, start, end, weight) for end in u]) @ scaled()

    def twice(start):
        rows = [hat_integrals(knots, start, end, lambda v, end=end: end - v) for end in u]
        return np.array(rows) @ scaled(start)

    def index_to_turn(v):
        return np.interp(turn, knots, even) - np.interp(v, knots, even)

    return {
        "bounded": lambda: hats(knots, u) @ xi,
        "smooth": lambda: once(0),
        "increasing": lambda: s + once(0),
        "decreasing": lambda: s - once(1),
        "convex": lambda: s * (u - 0.5) + twice(0.5),
        "concave": lambda: -s * (u - 0.5) - twice(0.5),
        ("increasing", "convex"): lambda: s * u + twice(0),
        ("increasing", "concave"): lambda: s * u - twice(1),
        ("decreasing", "convex"): lambda: -s * u + twice(1),
        ("decreasing", "concave"): lambda: -s * u - twice(0),
        "peak": lambda: once(0, index_to_turn),
        "valley": lambda: -once(0, index_to_turn),
    }[constraint]()


def valid_coefficients(shape, rng):
    """Rough coefficients inside the walls; with plateaus or a relaxed constraint, of any sign."""
    support = shape.support
    if shape.plateaus or shape.sharpness:
        return rng.normal(0.3, 2, shape.size)
    while True:
        values = rng.normal(0, 1, shape.size)
        values = np.where(support.lower == 0, abs(values), values)
        values = np.where(support.upper == 0, -abs(values), values)
        values = np.clip(values, 0.9 * support.lower, 0.9 * support.upper)
        if values @ support.rise <= support.top:
            return values


def as_function(inputs, outputs):
    """A function of random variables that needs no compiler."""
    mode = Mode(linker="py", optimizer=None)
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


def from_groups(**groups):
    """An InferenceData on PyMC 5, and a DataTree on PyMC 6."""
    if pm.__version__.startswith("5."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def dataset(idata, group):
    found = idata[group]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def with_posterior(idata, change):
    """A trace whose posterior has gone through `change`."""
    return from_groups(
        posterior=change(dataset(idata, "posterior")), constant_data=dataset(idata, "constant_data")
    )


def make_trace(model, draws, group="posterior"):
    """A trace of `draws`, each of shape (chain, draw, ...), with the model's constant data."""
    variables = {
        name: (("chain", "draw", f"{name}_dim_0")[: np.ndim(values)], values)
        for name, values in draws.items()
    }
    posterior = xr.Dataset(variables)
    posterior = posterior.assign_coords({d: np.arange(n) for d, n in posterior.sizes.items()})
    constants = xr.Dataset(
        {
            data.name: (model.named_vars_to_dims.get(data.name, ()), data.get_value())
            for data in model.data_vars
        },
        coords={dim: list(values) for dim, values in model.coords.items()},
    )
    return from_groups(**{group: posterior}, constant_data=constants)


def shape_of(model, name="f"):
    return model[f"{name}_coef"].owner.op.shape


def curve_of(model, name="f"):
    return record.record_of(model, name).curve


def random_trace(x, constraint, *, link=None, size=(2, 5), coefficients=None, **options):
    """A model with one curve "f", and a trace of arbitrary valid draws for it."""
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        if options.get("bounds") is None and "level" not in options:
            options["level"] = pm.Normal("level")
        defaults = {"amplitude": 1, "n_knots": None if np.ndim(options.get("knots")) else 7}
        defaults |= {"plateaus": False, "knots": "even"}
        ps.ConstrainedGP("f", x, constraint, **defaults | options)
    if link:
        add_response(model, "f", record.Response(link, "outcome"))
    shape = shape_of(model)
    if coefficients is None:
        coefficients = [valid_coefficients(shape, rng) for _ in np.ndindex(size)]
        coefficients = np.reshape(coefficients, (*size, shape.size))
    draws = {"f_coef": np.broadcast_to(coefficients, (*size, shape.size))}
    if "level" in model.named_vars:
        draws["level"] = rng.normal(0, 0.1, size)
    if "f_turn" in model.named_vars:
        draws["f_turn"] = curve_of(model).from_unit(rng.uniform(size=size))
    return model, make_trace(model, draws)


def from_the_prior(model):
    """A trace whose posterior is its prior, for tests that need no sampler."""
    idata = pm.sample_prior_predictive(DRAWS, model, random_seed=0)
    idata["posterior"] = idata["prior"]
    return idata


def unclipped(idata, name="f"):
    """Each draw over its domain, before `predict` cuts it off at any bounds."""
    draws = read_draws(idata, name, "posterior")
    places = places_of(np.linspace(0, 1, 201), draws.record.curve.shape.n_knots)
    return np.vstack([look_up_each(tables, places) for _, tables in draws.tables()])
