"""The distribution of a curve's coefficients: draws, log density and starting point."""

import math
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pymc_shape.arrays import Floats
from pymc_shape.model.correlation import MAX_DENSE_KNOTS, Correlation, toeplitz_terms
from pymc_shape.model.engines import refuse_other_engines
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.ops import as_float64
from pymc_shape.model.unwalled import Unwalled
from pymc_shape.model.variable import CurvePrior, fits_in_a_block, has_one_kernel
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS
from pymc_shape.numerics.prior.shapes import Shape
from pymc_shape.numerics.prior.support import EXTRA_SCALE
from pymc_shape.sampler.mcmc.prior_draws import draw_coefficients


class CoefficientsRV(CurvePrior):
    """(τ, ν, ℓ) -> a curve's coefficients, always in float64."""

    __props__ = (*RandomVariable.__props__, "shape", "curve_name")
    name = "ConstrainedGP"
    signature = "(),(),()->(n)"
    dtype = "float64"
    _print_name = ("ConstrainedGP", "\\operatorname{ConstrainedGP}")
    correlation = Correlation

    def __init__(self, shape: Shape, curve_name: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shape, self.curve_name = shape, curve_name

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.shape.size,)

    def draw_from_seed(self, seed: int, amplitude: float, *kernel: float) -> np.ndarray:
        rng, numbers = np.random.default_rng(seed), np.array(kernel, dtype=np.float64)
        with naming(self.curve_name):
            return draw_coefficients(self.shape.support, float(amplitude), numbers, rng)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        batch = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else tuple(size)
        parameters = [np.broadcast_to(value, batch) for value in parameters]
        out = np.empty((*batch, self.shape.size))
        for index in np.ndindex(batch):
            seed = int(rng.integers(0, 2**62))
            out[index] = self.draw_from_seed(seed, *(value[index] for value in parameters))
        return out


def coefficients_dist(
    shape: Shape, *parameters: Any, size: Any = None, name: str | None = None
) -> TensorVariable:
    """An unregistered random variable. The parameters have been checked already."""
    op, rng = CoefficientsRV(shape, name), pytensor.shared(np.random.default_rng())
    return op.make_node(rng, size, *map(as_float64, parameters)).outputs[1]


def _is_grouped(shape: Shape, smoothness: Any, lengthscale: Any) -> bool:
    """In a batch, PyTensor gives every parameter the batch's axes."""
    is_batch = smoothness.ndim > 0 and has_one_kernel(smoothness, lengthscale)
    return is_batch and shape.n_knots <= MAX_DENSE_KNOTS


def _log_density(
    op: CoefficientsRV, value: Any, amplitude: Any, smoothness: Any, lengthscale: Any
) -> TensorVariable:
    if not op.is_portable:
        refuse_other_engines()
    shape, support = op.shape, op.shape.support
    value = pt.specify_shape(as_float64(value), (None,) * (value.ndim - 1) + (shape.size,))
    knots = value[..., : shape.n_knots]
    if op.is_portable or _is_grouped(shape, smoothness, lengthscale):  # They whiten by one factor.
        dense = op.correlation(shape.n_knots, smoothness.squeeze(), lengthscale.squeeze())
        quadratic, log_normaliser = (
            (dense.whiten(knots) ** 2).sum(-1),
            dense.log_normaliser(support),
        )
    else:
        walled = support.has_walls and shape.sharpness is None
        quadratic, log_normaliser = toeplitz_terms(knots, smoothness, lengthscale, support, walled)
    logp = _density_from_terms(shape, value, amplitude, quadratic, log_normaliser)
    return check_parameters(
        logp,
        amplitude > 0,
        smoothness > 0,
        smoothness <= MAX_SMOOTHNESS,
        lengthscale > 0,
        msg="amplitude > 0, 0 < nu <= 20, ls > 0",
    )


def _density_from_terms(
    shape: Shape, value: Any, amplitude: Any, quadratic: Any, log_normaliser: Any
) -> TensorVariable:
    """The log density, given ξᵀK⁻¹ξ and log|K|/2 + log Z."""
    support = shape.support
    logp = -0.5 * quadratic / amplitude**2 - log_normaliser - support.scaled * pt.log(amplitude)
    logp += np.float64(shape.log_constant)
    for i in range(shape.n_knots, shape.size):
        sd = EXTRA_SCALE * amplitude if i < support.scaled else as_float64(support.extra_sd)
        logp -= 0.5 * (value[..., i] / sd) ** 2

    if shape.sharpness is not None:
        walled = int(np.isfinite(support.lower).sum())
        logp -= pt.softplus(-np.float64(shape.sharpness) * value[..., :walled]).sum(-1)
    elif support.has_walls:
        inside = pt.all((value >= support.lower) & (value <= support.upper), axis=-1)
        if math.isfinite(support.top):
            inside &= (value * support.rise).sum(-1) <= np.float64(support.top)
        logp = pt.switch(inside, logp, -np.inf)
    return logp


@_logprob.register(CoefficientsRV)
def _logp(op: CoefficientsRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return _log_density(op, values[0], *parameters)


@_default_transform.register(CoefficientsRV)
def _transform(op: CoefficientsRV, rv: Any) -> Unwalled | None:
    """Trajectories move many groups. Paths work on a few curves' coefficients as they are."""
    is_grouped = _is_grouped(op.shape, *op.dist_params(rv.owner)[1:])
    return Unwalled(op.shape) if is_grouped and not fits_in_a_block(rv) else None


@_support_point.register(CoefficientsRV)
def _start(op: CoefficientsRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> TensorVariable:
    amplitude = pt.broadcast_arrays(*parameters)[0]
    point = op.shape.support.start(amplitude[..., None], pt.minimum)
    return point if rv_size_is_none(size) else pt.full((*size, op.shape.size), point)


@numba_core_rv_funcify.register(CoefficientsRV)
def _funcify(op: CoefficientsRV, node: Apply) -> tuple[Any, None]:
    draw = op.draw_from_seed

    # Object mode costs little beside a draw, and spares compiling the sampler into each graph.
    @numba.njit
    def random(rng: Any, amplitude: float, smoothness: float, lengthscale: float) -> Floats:
        seed = rng.integers(0, 2**62)
        with numba.objmode(result="float64[::1]"):
            result = draw(seed, amplitude, smoothness, lengthscale)
        return result

    return random, None
