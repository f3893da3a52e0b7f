"""The model of Ray, Pati and Bhattacharya, with their sampler or with our default."""

import logging
import math
import warnings

import numpy as np
import pymc as pm

import pymc_shape as ps

TRUTHS = {"increasing": lambda x: np.log(20 * x + 1), "convex": lambda x: 5 * (x - 0.5) ** 2}
SAMPLERS = ("paper", "default")

logging.getLogger("pymc").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", "The data press hard")


def simulate(constraint, rows, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    return x, rng.normal(TRUTHS[constraint](x), 0.7)


def sample(x, y, constraint, sampler, learn, **options):
    """x lies in [0, 1]. With the paper's sampler, one draw is one of its iterations."""
    with pm.Model() as model:
        # The priors 1/τ² on τ² and 1/σ² on σ² are flat on the logarithms.
        amplitude, sigma = pm.math.exp(pm.Flat("log_amplitude")), pm.math.exp(pm.Flat("log_sigma"))
        curve = {"n_knots": math.ceil(len(x) / 2), "domain": (0, 1), "store": False}
        curve |= {"plateaus": False, "knots": "even"}
        if learn:
            curve |= {"nu": pm.Uniform("nu", 0.5, 1), "ls": pm.Uniform("ls", 0.1, 1)}
        if sampler == "paper":
            curve |= {"sharpness": 50, "normalize": False}
        level = pm.Flat("level")
        f = ps.ConstrainedGP("f", x, constraint, amplitude=amplitude, level=level, **curve)
        pm.Normal("y", f, sigma, observed=y)

        settings = {"chains": 4, "cores": 1, "random_seed": 0, "progressbar": False}
        if sampler == "paper":
            variables = [model["f_coef"], level, model["log_sigma"]]
            steps = [
                ps.CirculantESS(variables, ellipse="prior", sweeps=1),
                ps.DurbinMetropolis(moves="centred"),
            ]
            # From PyMC's perfectly smooth start, τ would collapse and take long to recover.
            start = ps.ConstrainedGP.dist(constraint, amplitude=3, n_knots=curve["n_knots"])
            coefficients = pm.draw(start, random_seed=0, mode="FAST_COMPILE")
            settings["initvals"] = {"f_coef": coefficients, "log_amplitude": np.log(3)}
            settings |= {"step": steps, "tune": 1000, "draws": 5000}
        return pm.sample(compute_convergence_checks=False, **settings | options)
