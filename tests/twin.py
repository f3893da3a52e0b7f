"""A ConstrainedGP's twin in plain PyMC, with dense matrices, for NUTS to sample."""

import dense
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_shape as ps

KNOTS, NU, LS = 6, 0.75, 0.4


def ours(name, x, amplitude, *, domain=(0, 1), **options):
    """An increasing curve at x, and a function that gives it or its slope elsewhere."""
    kernel = {"n_knots": KNOTS, "nu": NU, "ls": LS, "domain": domain, "store": False}
    f = ps.ConstrainedGP(name, x, "increasing", amplitude=amplitude, **kernel | options)

    def at(points, derivative=0):
        return ps.evaluate(f, points, derivative)

    pm.Deterministic(name, at(np.linspace(*domain, 4)))
    return f, at


def plain(name, x, amplitude, *, domain=(0, 1), level=0, anchor=None):
    """The same, as ξ = τw. It is right only inside the domain."""
    w = pm.HalfFlat(f"{name}_w", shape=KNOTS)
    pm.Potential(f"{name}_prior", -0.5 * w @ (np.linalg.inv(dense.correlation(KNOTS, NU, LS)) @ w))
    low, high = domain

    def raw(points, derivative):
        gap = ((points - low) / (high - low) * (KNOTS - 1))[:, None] - np.arange(KNOTS)
        if derivative:
            basis = pt.maximum(1 - abs(gap), 0) / (high - low)
        else:
            u = pt.clip(gap, -1, 1)
            basis = (u - u * abs(u) / 2) / (KNOTS - 1)
        return (basis * w).sum(axis=1) * amplitude

    shift = level - raw(x if anchor is None else np.array([anchor]), 0).mean()

    def at(points, derivative=0):
        return raw(points, derivative) + (0 if derivative else shift)

    pm.Deterministic(name, at(np.linspace(*domain, 4)))
    return at(x), at
