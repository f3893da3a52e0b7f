"""A curve of eight knots, to be evaluated at given coefficients."""

import numpy as np
import pymc as pm
from handmade import as_function, dense_curve, shape_of, valid_coefficients

import pymc_shape as ps

LOW, HIGH, TURN, KNOTS = 10.0, 30.0, 17.0, 8
X = np.array([30, 10, 12.5, 12.5, 14, 21, 26.2, 17, 29])
WIDE = np.linspace(0, 40, 1601)
EVEN, UNEVEN = np.linspace(LOW, HIGH, KNOTS), np.array([10, 10.1, 10.5, 12, 13, 18, 29.2, 30])


def build(constraint, bounds=None, x=X, **options):
    if constraint in ("peak", "valley"):
        options.setdefault("turn", TURN)
    options = {"plateaus": False, "knots": "even"} | options
    with pm.Model() as model:
        f = ps.ConstrainedGP(
            "f", x, constraint, amplitude=1, n_knots=KNOTS, bounds=bounds, **options
        )
    return model, f


def at_random_coefficients(model, outputs, count=5):
    rng, function = np.random.default_rng(1), as_function([model["f_coef"]], outputs)
    for _ in range(count):
        coefficients = valid_coefficients(shape_of(model), rng)
        yield coefficients, function(coefficients)


def dense(constraint, coefficients, x, knots):
    knots = EVEN if isinstance(knots, str) else knots
    return dense_curve(
        constraint, coefficients, *((v - LOW) / (HIGH - LOW) for v in (x, knots, TURN))
    )


def limits(bounds):
    lower, upper = bounds or (None, None)
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
