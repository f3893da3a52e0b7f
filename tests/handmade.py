"""Traces and curves made without a sampler, and a dense twin of the curve's formula."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode

import pymc_shape as ps
from pymc_shape.model import record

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


def dense_curve(constraint, coefficients, t, n_knots, turn=None):
    """The curve at t in [0, 1], before its level is set, from explicit basis matrices."""
    knots, width = np.linspace(0, 1, n_knots), 1 / (n_knots - 1)

    def spline(t, power):
        """The hat functions (power 1), or an antiderivative, as sums of truncated powers."""
        gap = np.atleast_1d(t)[:, None] - knots
        parts = [np.maximum(gap + shift, 0) ** power for shift in (width, 0, -width)]
        return (parts[0] - 2 * parts[1] + parts[2]) / width / [1, 2, 6][power - 1]

    xi, s = coefficients[:n_knots], coefficients[n_knots:].sum()

    def once(start):
        return (spline(t, 2) - spline(start, 2)) @ xi

    def twice(start):
        return (spline(t, 3) - spline(start, 3) - np.outer(t - start, spline(start, 2))) @ xi

    return {
        "bounded": lambda: spline(t, 1) @ xi,
        "increasing": lambda: s + once(0),
        "decreasing": lambda: s - once(1),
        "convex": lambda: s * (t - 0.5) + twice(0.5),
        "concave": lambda: -s * (t - 0.5) - twice(0.5),
        ("increasing", "convex"): lambda: s * t + twice(0),
        ("increasing", "concave"): lambda: s * t - twice(1),
        ("decreasing", "convex"): lambda: -s * t + twice(1),
        ("decreasing", "concave"): lambda: -s * t - twice(0),
        "peak": lambda: (turn - t) * once(0) + twice(0),
        "valley": lambda: -(turn - t) * once(0) - twice(0),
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


def random_trace(x, constraint, *, link=None, size=(2, 5), coefficients=None, **options):
    """A model with one curve "f", and a trace of arbitrary valid draws for it."""
    rng = np.random.default_rng(0)
    token = record.RESPONSE.set(link and record.Response(link, "outcome"))
    try:
        with pm.Model() as model:
            if options.get("bounds") is None and "level" not in options:
                options["level"] = pm.Normal("level")
            ps.ConstrainedGP("f", x, constraint, **{"amplitude": 1, "n_knots": 7} | options)
    finally:
        record.RESPONSE.reset(token)
    shape = shape_of(model)
    if coefficients is None:
        coefficients = [valid_coefficients(shape, rng) for _ in np.ndindex(size)]
        coefficients = np.reshape(coefficients, (*size, shape.size))
    draws = {"f_coef": np.broadcast_to(coefficients, (*size, shape.size))}
    if "level" in model.named_vars:
        draws["level"] = rng.normal(0, 0.1, size)
    if "f_turn" in model.named_vars:
        low, high = (end.data for end in model["f_turn"].owner.inputs[2:])
        draws["f_turn"] = rng.uniform(low, high, size)
    return model, make_trace(model, draws)
