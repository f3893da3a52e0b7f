"""Collapses a Normal likelihood to sufficient statistics, where the graph proves that it is one."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.random.basic import NormalRV

from pymc_shape.model.graphs import is_random, shape_of
from pymc_shape.model.ops import as_float64
from pymc_shape.sampler.compile.additive import (
    CurveTerm,
    Linear,
    Shift,
    Terms,
    is_scalar,
    linear,
    terms_of,
)
from pymc_shape.sampler.compile.likelihood_ops import SquaredError, Summarise, Triangulate

MOST_COVARIATES = 32  # Beside one curve. Summarising costs their number squared for each row.
MOST_WEIGHTS = 3000
ROW_COST = 12  # Of one term in one row, in entries of a dense factor.
_CONSTANT = np.array([1.0, 0.0, 0.0, 0.0])  # The cubic that equals 1.


def _of_kind(terms: Terms, kind: type) -> Terms:
    return [term for term in terms if type(term) is kind]


def _by_cells(curve: CurveTerm, lines: Terms, shifts: Terms, y: Any) -> Any:
    """The sum of squares for one curve, at a cost that is linear in its knots."""
    table = pt.mul(curve.table, *curve.factors) if curve.factors else curve.table
    if shifts:
        table += pt.add(*(shift.value for shift in shifts)) * _CONSTANT
    weights, covariates = as_float64(np.zeros(0)), pt.zeros((0, y.shape[0]), "float64")
    if lines:
        weights = pt.concatenate([term.weights for term in lines])
        covariates = pt.concatenate([term.entries.T for term in lines])
    summary = Summarise()(curve.table.owner.inputs[-1], curve.places, covariates, y)
    return SquaredError()(table, weights, summary)[0]


def _by_one_factor(terms: Terms, y: Any) -> Any:
    """The sum of squares for any terms, at a cost that is quadratic in their weights."""
    parts = [p for term in terms for p in (term.expanded() if type(term) is CurveTerm else [term])]
    picked = [part for part in parts if not isinstance(part, Shift)]
    if shifts := [part.value for part in parts if isinstance(part, Shift)]:
        picked.append(linear(pt.add(*shifts)[None], pt.ones_like(y)[:, None]))
    bases = [np.eye(part.size) if part.basis is None else part.basis for part in picked]
    given = [
        (as_float64(basis), p.picks, p.entries) for basis, p in zip(bases, picked, strict=True)
    ]
    factor = Triangulate()(as_float64(y), *(array for arrays in given for array in arrays))
    weights = pt.concatenate([*(part.weights for part in picked), as_float64([-1])])
    return pt.sqr(pt.dot(factor, weights)).sum()


def _sum_of_squares(terms: Terms, y: Any) -> Any:
    """None if the terms have random rows, or would cost less row by row."""
    shifts, curves, lines = (_of_kind(terms, kind) for kind in (Shift, CurveTerm, Linear))
    varying = [term for term in terms if not isinstance(term, Shift)]
    rows = [tensor for term in varying for tensor in term.rows]
    if len(lines) == len(varying) or any(is_random(r) or r.type.broadcastable[0] for r in rows):
        return None
    covariates, others = sum(term.size for term in lines), len(varying) - len(lines)
    if len(curves) == others == 1 and covariates <= MOST_COVARIATES:
        return _by_cells(curves[0], lines, shifts, y)
    by_rows = ROW_COST * shape_of(y, None)[0] * (covariates + others)
    is_cheaper = sum(term.size for term in varying) ** 2 <= min(by_rows, MOST_WEIGHTS**2)
    return _by_one_factor(terms, y) if is_cheaper else None


def collapsed_logp(model: Any, rv: Any) -> Any:
    """The log density of `rv` over the value variables, or None if it does not collapse."""
    if rv not in model.observed_RVs or type(rv.owner.op) is not NormalRV or rv.ndim != 1:
        return None
    (mean, sigma), y = rv.owner.op.dist_params(rv.owner), model.rvs_to_values[rv]
    if not is_scalar(sigma) or model.rvs_to_transforms[rv] is not None:
        return None
    if y.ndim != 1 or is_scalar(y) or is_random(y):
        return None
    if (squares := _sum_of_squares(terms_of(mean, model) or [], y)) is None:
        return None
    sigma, rows = as_float64(sigma.squeeze()), as_float64(y.shape[0])
    # NaN unless sigma is positive, and the moves reject that.
    logp = -0.5 * squares / sigma**2 - rows * (pt.log(sigma) + np.log(math.tau) / 2)
    return model.replace_rvs_by_values([logp])[0]
