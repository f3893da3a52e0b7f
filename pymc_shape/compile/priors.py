"""Which coefficients' priors the moves compute themselves, and what those priors depend on.

The hyperparameter function gives θ's log prior; then τ, ν and ℓ for each lone curve; then, for each
curve with groups, its own version of θ's log prior, ν, ℓ and its amplitudes. A block knows only the
priors of its own kind, so where two kinds share a variable, the other's prior is part of θ's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pytensor.tensor as pt

from pymc_shape.compile import claims
from pymc_shape.compile.programs import total
from pymc_shape.model.ops import as_float64
from pymc_shape.prior.support import Support


@dataclass(frozen=True)
class DensityCurve:
    """Variables go by the names of their value variables."""

    name: str
    support: Support
    slot: int  # Of its first output of the hyperparameter function.
    parents: frozenset[str]  # The variables behind its amplitude and kernel.
    kernel_parents: frozenset[str]


@dataclass(frozen=True)
class GroupedCurve(DensityCurve):
    count: int  # Of its groups.
    shared: str | None
    in_theta_prior: bool  # Whether the first output of the hyperparameter function holds its prior.


@dataclass
class Priors:
    curves: list[DensityCurve] = field(default_factory=list)
    grouped: list[GroupedCurve] = field(default_factory=list)
    apart: list[Any] = field(default_factory=list)  # The random variables behind both.
    constant: float = 0.0  # What the moves leave out of their log priors.
    n_outputs: int = 1
    _lone: list[Any] = field(default_factory=list)
    _for_lone: list[Any] = field(default_factory=list)
    _groups: list[tuple[list[Any], list[Any]]] = field(default_factory=list)

    def outputs(self, terms: list[Any]) -> tuple[list[Any], list[Any]]:
        """The terms of the first output, and the other outputs. `terms` are θ's own priors."""
        rest = [v for others, own in self._groups for v in (total(terms + others), *own)]
        return terms + self._for_lone, self._lone + rest


def _parameters(rv: Any, model: Any) -> list[Any]:
    given = rv.owner.op.dist_params(rv.owner)[:3]
    return model.replace_rvs_by_values([as_float64(parameter) for parameter in given])


def describe_priors(
    model: Any, moving: Sequence[Any], depends_on: Callable[..., frozenset[str]]
) -> Priors:
    """The moves compute the priors of the `moving` groups, and of all lone curves or none."""
    shared_of = {rv: claims.shared_of(rv) for rv in claims.curves(model)}
    pools = [[rv] if shared_of[rv] is None else [rv, shared_of[rv]] for rv in moving if rv.ndim > 1]
    lone = [rv for rv in shared_of if rv.ndim == 1 and rv not in shared_of.values()]
    lone = lone if set(lone).intersection(moving) else []
    found, names = Priors(), {rv: model.rvs_to_values[rv].name for rv in claims.curves(model)}
    found.apart = [*lone, *(rv for pool in pools for rv in pool)]

    for rv in lone:
        shape, given = rv.owner.op.shape, _parameters(rv, model)
        parents = depends_on(*given), depends_on(*given[1:])
        found.curves.append(DensityCurve(names[rv], shape.support, found.n_outputs, *parents))
        found._lone += given
        found.n_outputs, found.constant = found.n_outputs + 3, found.constant + shape.log_constant

    for rv, *shared in pools:
        shape, (amplitude, *kernel) = rv.owner.op.shape, _parameters(rv, model)
        count, behind = claims.size_of(rv) // shape.size, claims.behind_priors([rv, *shared], model)
        batch = model.replace_rvs_by_values([rv])[0].shape[:-1]
        own = [*(k.squeeze() for k in kernel), pt.full(batch, amplitude, "float64").ravel()]
        own += [_parameters(each, model)[0] for each in shared]
        others = [
            other
            for other in found.apart
            if other not in (rv, *shared) and claims.behind_priors([other], model) & behind
        ]
        with_lone = bool(set(others).intersection(lone))
        found.grouped.append(
            GroupedCurve(
                names[rv],
                shape.support,
                found.n_outputs,
                frozenset(model.rvs_to_values[parent].name for parent in behind),
                depends_on(*kernel),
                count,
                names[shared[0]] if shared else None,
                with_lone,
            )
        )
        found._groups.append((model.logp(others, sum=False) if others else [], own))
        found.n_outputs += 3 + count + len(shared)
        if with_lone:
            found._for_lone += model.logp([rv, *shared], sum=False)
        else:
            found.constant += (count + len(shared)) * shape.log_constant
    return found
