"""The coefficients' prior in stock operations."""

from typing import Any

from pymc.distributions.dist_math import check_parameters
from pymc.logprob.abstract import _logprob

from pymc_shape.model.distribution import CoefficientsRV, density_from_terms
from pymc_shape.model.ops import as_float64
from pymc_shape.model.portable.kernel import StockCorrelation, log_orthant, smoothness


class PortableCoefficientsRV(CoefficientsRV):
    """The same distribution, which our steps do not claim. Its ν is a constant."""

    is_portable = True


@_logprob.register(PortableCoefficientsRV)
def _logp(op: CoefficientsRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    amplitude, nu, ls = parameters[0], parameters[1], parameters[2].squeeze()
    shape, value = op.shape, as_float64(values[0])
    correlation = StockCorrelation(shape.n_knots, nu, ls)
    quadratic = (correlation.whiten(value[..., : shape.n_knots]) ** 2).sum(-1)
    log_normaliser = correlation.half_log_det
    if shape.support.normalized:
        log_normaliser += log_orthant(shape.n_knots, smoothness(nu), ls)
    logp = density_from_terms(shape, value, amplitude, quadratic, log_normaliser)
    return check_parameters(logp, amplitude > 0, ls > 0, msg="amplitude > 0, ls > 0")
