"""One model that many tests share, so that it is compiled once."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op

import pymc_shape as ps

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "cores": 1}
PAPER = {"plateaus": False, "knots": "even"}


def sample(model, **options):
    return pm.sample(model=model, **QUIET | {"chains": 4} | options)


def sample_briefly(model, **options):
    return sample(model, **{"chains": 2, "tune": 100, "draws": 100} | options)


def logarithm(x):
    return np.log(20 * x + 1)


def sigmoid(x):
    return 3 / (1 + np.exp(-40 * (x - 0.6)))


def simulate(truth=logarithm, rows=60, noise=0.3):
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(rows))
    return x, truth(x) + noise * rng.standard_normal(rows)


def regression(x, y, constraint="increasing", *, scales=(8, 10, 5, 1), learn=(), **options):
    """`scales` sets the priors: of the amplitude, of the level (two numbers) and of the noise.

    The curve has the paper's prior unless told otherwise, since walls are the harder case.
    """
    scales, options = np.array(scales, dtype=float), PAPER | options
    with pm.Model() as model:
        ranges = {"nu": (0.5, 1), "ls": (0.1, 1)}
        options |= {name: pm.Uniform(name, *ranges[name]) for name in learn}
        if "bounds" not in options:
            options["level"] = pm.Normal("level", scales[1], scales[2])
        amplitude = pm.HalfNormal("amplitude", scales[0])
        f = ps.ConstrainedGP("f", pm.Data("x", x), constraint, amplitude=amplitude, **options)
        sigma = pm.HalfNormal("sigma", scales[3])
        pm.Normal("y", f, sigma, observed=pm.Data("seen", y), shape=f.shape)
    return model


def values(idata, name):
    return idata["posterior"][name].values


class Opaque(Op):
    """The identity, in Python only and with no gradient."""

    __props__ = ()
    itypes = otypes = [pt.dvector]
    failure = None

    def perform(self, node, inputs, outputs):
        if Opaque.failure:
            raise Opaque.failure
        outputs[0][0] = inputs[0].copy()
