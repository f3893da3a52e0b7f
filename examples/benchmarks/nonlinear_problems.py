"""Simulated models from applied fields, in which a curve is multiplied, shifted or fed by others.

Each function fills the current model. Every curve has the defaults, but for its number of knots.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

import pymc_shape as ps


def curve(x, constraint, scale, name="f", **options):
    amplitude = pm.HalfNormal(f"{name}_amplitude", scale)
    options = {"n_knots": 20, "store": False} | options
    return ps.ConstrainedGP(name, x, constraint, amplitude=amplitude, **options)


def effects(name, scale, size):
    return pm.HalfNormal(f"{name}_sd", scale) * pm.Normal(name, shape=size)


def item_response(rng):
    """80 pupils answer 12 items, whose curves have one shape and differ in slope and ease."""
    ability, slope, ease = rng.normal(size=80), rng.lognormal(0, 0.3, 12), rng.normal(0, 0.7, 12)
    right = rng.random((80, 12)) < expit(ease + slope * 2.5 * np.tanh(ability / 1.5)[:, None])
    f = curve(pm.Normal("ability", shape=80), "increasing", 15, domain=(-3, 3), anchor=0)
    slopes = pt.exp(pm.ZeroSumNormal("slope", 0.4, shape=12))
    pm.Bernoulli("y", logit_p=pm.Normal("ease", shape=12) + slopes * f[:, None], observed=right)


def single_index(rng):
    """Four pollutants act through one weighted dose."""
    doses = rng.random((200, 4))
    y = 4 * expit(9 * (doses @ [0.5, 0.3, 0.15, 0.05] - 0.55)) + rng.normal(0, 0.3, 200)
    index = doses @ pm.Dirichlet("weights", np.ones(4))
    f = curve(index, "increasing", 15, domain=(0, 1), level=pm.Normal("level", 2, 3))
    pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y)


def adstock(rng):
    """Advertising lingers for some weeks, and then saturates, beside a yearly season."""
    spend, lags = rng.gamma(1.5, 1, 111), np.arange(8)
    past = np.lib.stride_tricks.sliding_window_view(spend, 8)[:, ::-1]
    angles = 2 * np.pi * np.arange(104) / 52
    season = np.column_stack([np.sin(angles), np.cos(angles)])
    stock = past @ 0.6**lags / np.sum(0.6**lags)
    y = 10 + 6 * np.tanh(stock / 2) + season @ [0.8, -0.4] + rng.normal(0, 0.3, 104)
    weights = pm.Beta("retention", 2, 2) ** lags
    stock = past @ weights / weights.sum()
    f = curve(stock, ("increasing", "concave"), 60, domain=(0, 5), anchor=0)
    mean = pm.Normal("base", 10, 4) + f + season @ pm.Normal("season", shape=2)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)


def mixture(rng):
    """Antibody levels of two populations, where the share of the infected rises with age."""
    age = rng.uniform(0, 60, 300)
    y = rng.normal(np.where(rng.random(300) < 0.9 - 0.85 * np.exp(-age / 15), 3, 0), 0.9)
    share = pm.math.sigmoid(curve(age, "increasing", 15, level=pm.Normal("level", 0, 2)))
    means, sds = pm.Normal("means", [0, 3], 0.7), pm.HalfNormal("sds", 1.5, shape=2)
    pm.NormalMixture("y", pt.stack([1 - share, share], axis=1), means, sigma=sds, observed=y)


def state_space(rng):
    """Demand for power is a wandering trend, times a convex effect of temperature."""
    heat = 15 + 10 * np.sin(np.arange(120) / 9) + rng.normal(0, 3, 120)
    y = np.exp(np.cumsum(rng.normal(0, 0.015, 120))) * (50 + 0.1 * (heat - 17) ** 2)
    f = curve(heat, "convex", 600, level=pm.Normal("level", 55, 15))
    mean = f * pt.exp(pt.cumsum(effects("step", 0.03, 120)))
    pm.Normal("y", mean, pm.HalfNormal("sigma", 3), observed=y + rng.normal(0, 1.5, 120))


def immunoassay(rng):
    """Standards fix a curve, from which twelve unknown samples are read at three dilutions."""
    standards, dilutions = np.repeat(np.linspace(-4, 4, 9), 2), np.array([0.0, -1, -2])
    x = np.append(standards, rng.normal(1, 1, (12, 1)) + dilutions)
    y = (0.1 + 2 * expit(x)) * rng.lognormal(0, 0.05, x.size)
    unknown = (pm.Normal("sample", 1, 1.5, shape=(12, 1)) + dilutions).ravel()
    x, level = pt.concatenate([standards, unknown]), pm.Normal("level", 1, 1)
    f = curve(x, "increasing", 6, domain=(-4, 4), level=level)
    pm.Normal("y", f, pm.HalfNormal("noise", 0.2) * pt.sqrt(f**2 + 0.01), observed=y)


def frailty(rng):
    """Deaths in 25 hospitals, whose hazard falls after surgery and is multiplied by a frailty."""
    month, at_risk = np.arange(12.0), rng.integers(50, 400, (25, 1))
    hazard = rng.gamma(8, 1 / 8, (25, 1)) * (0.01 + 0.06 * np.exp(-month / 2))
    f = curve(month, "decreasing", 10, level=pm.Normal("level", -4, 2))
    precision = pm.Gamma("precision", 2, 0.1)
    own = pm.Gamma("frailty", precision, precision, shape=(25, 1))
    pm.Poisson("y", at_risk * own * pt.exp(f), observed=rng.poisson(at_risk * hazard))


def growth_spurts(rng):
    """Fifteen children share a curve of height, each with their own size and timing."""
    child, age = np.repeat(np.arange(15), 9), np.tile(np.arange(9.0, 18), 15)
    own_age = age - rng.normal(0, 0.9, 15)[child]
    y = 110 + 2.5 * own_age + 18 * expit(own_age - 13) + rng.normal(0, 5, 15)[child]
    own_age, level = age - effects("timing", 1, 15)[child], pm.Normal("level", 150, 15)
    f = curve(own_age, "increasing", 100, domain=(6, 20), level=level)
    mean = f + effects("size", 6, 15)[child]
    pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y + rng.normal(0, 0.8, 135))


def wear(rng):
    """Ten bearings wear along one convex path, each at its own rate."""
    unit, hours = np.repeat(np.arange(10), 10), np.tile(np.arange(1.0, 11), 10)
    y = rng.lognormal(0, 0.35, 10)[unit] * (0.3 * hours + 0.004 * hours**3)
    f = curve(hours, ("increasing", "convex"), 40, domain=(0, 10), anchor=0)
    rate = pm.LogNormal("rate", 0, pm.HalfNormal("spread", 0.5), shape=10)
    pm.Normal("y", rate[unit] * f, pm.HalfNormal("sigma"), observed=y + rng.normal(0, 0.15, 100))


def photosynthesis(rng):
    """A saturating effect of light, times a peaked one of temperature, less respiration."""
    light, heat = rng.uniform(0, 2, 150), rng.uniform(5, 40, 150)
    y = 20 * light / (0.4 + light) * np.exp(-(((heat - 25) / 14) ** 2)) - 2
    f = curve(light, ("increasing", "concave"), 150, domain=(0, 2), anchor=0)
    g = curve(heat, "peak", 15, "g", level=pm.Normal("level", 0.7, 0.2))
    mean = f * g - pm.HalfNormal("respiration", 5)
    pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y + rng.normal(0, 0.7, 150))


PROBLEMS = {
    fill.__name__.replace("_", " "): fill
    for fill in (
        *(item_response, single_index, adstock, mixture, state_space),
        *(immunoassay, frailty, growth_spurts, wear, photosynthesis),
    )
}


def build(name, seed=0):
    with pm.Model() as model:
        PROBLEMS[name](np.random.default_rng(seed))
    return model
