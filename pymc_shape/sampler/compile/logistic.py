"""Gives an observed Bernoulli or binomial with a logit link a log density that vectorises."""

from typing import Any

import pytensor.tensor as pt
from pytensor.scalar import Sigmoid
from pytensor.tensor.random.basic import BernoulliRV, BinomialRV

from pymc_shape.model.graphs import is_random
from pymc_shape.model.ops import as_float64
from pymc_shape.sampler.compile.likelihood_ops import LogisticLikelihood


def logistic_logp(model: Any, rv: Any) -> Any:
    """The log density of `rv` over the value variables, or None if it is of another form."""
    if rv not in model.observed_RVs or type(rv.owner.op) not in (BernoulliRV, BinomialRV):
        return None
    *given, chances = rv.owner.op.dist_params(rv.owner)
    y, trials = as_float64(model.rvs_to_values[rv]), as_float64(given[0] if given else 1)
    link = getattr(chances.owner and chances.owner.op, "scalar_op", None)
    are_vectors = y.type.broadcastable == chances.type.broadcastable == (False,)
    if not isinstance(link, Sigmoid) or not are_vectors or is_random(trials) or is_random(y):
        return None
    ways = pt.gammaln(trials + 1) - pt.gammaln(y + 1) - pt.gammaln(trials - y + 1)
    logp = LogisticLikelihood()(chances.owner.inputs[0], y, trials + pt.zeros_like(y))[0]
    return model.replace_rvs_by_values([logp + ways.sum()])[0]
