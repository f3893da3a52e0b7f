"""The pooled prior of docs/method.md for an increasing curve on even knots, in plain PyTensor."""

import numpy as np
import pytensor.tensor as pt


def pooled_slopes(shared, group_amplitude, sizes, shapes):
    """By group and knot. `shared` is rectified, and `shapes` has five terms for each group."""
    count = shared.type.shape[0]
    areas = np.r_[0.5, np.ones(count - 2), 0.5] / (count - 1)
    k = np.arange(1, 6)[:, None]
    delta = shapes @ (np.cos(np.pi * k * np.linspace(0, 1, count)) / k)
    change = areas @ shared + np.float64(1e-100)
    shaped = shared * pt.exp(pt.arcsinh(delta - (delta @ (areas * shared) / change)[:, None]))
    spread = group_amplitude / pt.sqrt(change**2 + (group_amplitude / 8) ** 2)
    changes = change * pt.softplus(4 * (1 + spread * sizes)) / 4
    return shaped * (changes / (shaped @ areas + np.float64(1e-100)))[:, None]
