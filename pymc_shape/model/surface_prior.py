"""The distribution of a surface's coefficients: a Gaussian on its lattice, with no walls."""

from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Floats
from pymc_shape.model.correlation import Correlation
from pymc_shape.model.distribution import CoefficientsRV
from pymc_shape.model.engines import refuse_other_engines
from pymc_shape.model.ops import as_float64
from pymc_shape.numerics.prior.lattice import Lattice
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS


class LatticeRV(CoefficientsRV):
    """(τ, and ν and ℓ for each input) -> a surface's coefficients, row by row."""

    name = "ConstrainedSurface"
    signature = "(),(),(),(),()->(n)"
    _print_name = ("ConstrainedSurface", "\\operatorname{ConstrainedSurface}")
    shape: Any


def lattice_dist(lattice: Any, *parameters: Any, name: str) -> TensorVariable:
    """An unregistered random variable. The parameters have been checked already."""
    op, rng = LatticeRV(lattice, name), pytensor.shared(np.random.default_rng())
    return op.make_node(rng, None, *map(as_float64, parameters)).outputs[1]


class Whitened(Transform):
    """Gives a gradient sampler independent standard normal variables in their place."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, lattice: Lattice, correlation: type[Correlation]) -> None:
        self.lattice, self.correlation = lattice, correlation

    def _factors(self, kernel: Any) -> tuple[Correlation, Correlation]:
        first = self.correlation(self.lattice.rows, kernel[0], kernel[1], in_lattice=True)
        return first, self.correlation(self.lattice.columns, kernel[2], kernel[3], in_lattice=True)

    def _along_both(self, method: Any, value: Any, kernel: Any) -> Any:
        first, second = self._factors(kernel)
        grid = as_float64(value).reshape((self.lattice.rows, self.lattice.columns))
        return pt.specify_shape(method(first, method(second, grid).T).T.ravel(), self.lattice.size)

    # `inputs` are the random variable's: its generator and size, and then its parameters.
    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._along_both(Correlation.whiten, value, inputs[3:]) / inputs[2]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._along_both(Correlation.colour, value, inputs[3:]) * inputs[2]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        (first, second), lattice = self._factors(inputs[3:]), self.lattice
        of_kernel = lattice.columns * first.half_log_det + lattice.rows * second.half_log_det
        return of_kernel + lattice.size * pt.log(inputs[2])


@_logprob.register(LatticeRV)
def _logp(op: LatticeRV, values: Any, *inputs: Any, **_: Any) -> TensorVariable:
    if not op.is_portable:
        refuse_other_engines()
    whitened, (value,), (amplitude, *kernel) = (
        Whitened(op.shape, op.correlation),
        values,
        inputs[2:],
    )
    logp = -0.5 * (whitened.forward(value, *inputs) ** 2).sum() + np.float64(op.shape.log_constant)
    return check_parameters(
        logp - whitened.log_jac_det(value, *inputs),
        *(parameter > 0 for parameter in (amplitude, *kernel)),
        *(smoothness <= MAX_SMOOTHNESS for smoothness in kernel[::2]),
        msg="amplitude > 0, 0 < nu <= 20, ls > 0",
    )


@_default_transform.register(LatticeRV)
def _transform(op: LatticeRV, rv: Any) -> None:
    return None


@_support_point.register(LatticeRV)
def _start(op: LatticeRV, rv: Any, rng: Any, size: Any, amplitude: Any, *_: Any) -> TensorVariable:
    """A gentle plane with the surface's shape, so that the data see every coefficient."""
    sides = zip((op.shape.rows, op.shape.columns), op.shape.directions, strict=True)
    t, s = (np.linspace(-0.1, 0.1, count) * direction for count, direction in sides)
    return amplitude * as_float64(np.add.outer(t, s).ravel())


@numba_core_rv_funcify.register(LatticeRV)
def _funcify(op: LatticeRV, node: Any) -> tuple[Any, None]:
    draw = op.draw_from_seed

    @numba.njit
    def random(rng: Any, tau: float, nu: float, ls: float, nu_z: float, ls_z: float) -> Floats:
        seed = rng.integers(0, 2**62)
        with numba.objmode(result="float64[::1]"):
            result = draw(seed, tau, nu, ls, nu_z, ls_z)
        return result

    return random, None
