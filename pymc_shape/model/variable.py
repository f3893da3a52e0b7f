"""The random variable behind a curve. Light, because step assignment imports it for any model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pytensor.tensor.random.op import RandomVariable

if TYPE_CHECKING:
    from pymc_shape.prior.shapes import Shape


class CoefficientsRV(RandomVariable):
    """(amplitude, smoothness, length scale) -> a curve's coefficients, always in float64."""

    __props__ = (*RandomVariable.__props__, "shape")
    name = "ConstrainedGP"
    signature = "(),(),()->(n)"
    dtype = "float64"
    _print_name = ("ConstrainedGP", "\\operatorname{ConstrainedGP}")

    def __init__(self, shape: "Shape", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shape = shape

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A process that unpickles a model needs the log density registered.
        import pymc_shape.model.distribution  # noqa: F401

        self.__dict__.update(state)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.shape.size,)

    def draw_from_seed(self, seed: int, amplitude: float, nu: float, ls: float) -> np.ndarray:
        from pymc_shape.mcmc.prior_draws import draw_coefficients

        rng = np.random.default_rng(seed)
        return draw_coefficients(self.shape.support, float(amplitude), float(nu), float(ls), rng)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        batch = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else tuple(size)
        parameters = [np.broadcast_to(value, batch) for value in parameters]
        out = np.empty((*batch, self.shape.size))
        for index in np.ndindex(batch):
            seed = int(rng.integers(0, 2**62))
            out[index] = self.draw_from_seed(seed, *(value[index] for value in parameters))
        return out
