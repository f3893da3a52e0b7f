"""Which coefficients' priors the moves compute themselves, and what those priors depend on.

The hyperparameter function gives θ's log prior; then τ, ν and ℓ for each lone curve; then, for each
curve with groups, its own version of θ's log prior, ν, ℓ and its amplitudes. A block knows only the
priors of its own kind, so where two kinds share a variable, the other's prior is part of θ's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort
from pytensor.tensor.shape import Shape, Shape_i

from pymc_shape.compile import claims
from pymc_shape.compile.programs import total
from pymc_shape.model.ops import BuildTable, as_float64
from pymc_shape.prior.support import Support

_DependsOn = Callable[..., frozenset[str]]  # From tensors to the names of their value variables.


@dataclass(frozen=True)
class DensityCurve:
    """Variables go by the names of their value variables."""

    name: str
    support: Support
    slot: int  # Of its first output of the hyperparameter function.
    parents: frozenset[str]  # The variables behind its amplitude and kernel.
    kernel_parents: frozenset[str]

    @property
    def n_outputs(self) -> int:
        return 3


@dataclass(frozen=True)
class GroupedCurve(DensityCurve):
    count: int  # Of its groups.
    shared: str | None
    in_theta_prior: bool  # Whether the first output of the hyperparameter function holds its prior.

    @property
    def n_outputs(self) -> int:
        return 3 + self.count + (self.shared is not None)


class _Lone(NamedTuple):
    curve: DensityCurve
    parameters: list[Any]  # τ, ν and ℓ.
    constant: float


class _Grouped(NamedTuple):
    curve: GroupedCurve
    parameters: list[Any]  # ν, ℓ, the groups' amplitudes, and then any shared one.
    constant: float
    other_priors: list[Any]  # Those of other curves, which its version of θ's prior includes.
    own_priors: list[Any]  # Its own, if the first output includes them.


@dataclass(frozen=True)
class Priors:
    _lone: list[_Lone]
    _grouped: list[_Grouped]
    apart: list[Any]  # The random variables behind both.
    n_outputs: int

    @property
    def curves(self) -> list[DensityCurve]:
        return [each.curve for each in self._lone]

    @property
    def grouped(self) -> list[GroupedCurve]:
        return [each.curve for each in self._grouped]

    @property
    def constant(self) -> float:
        """What the moves leave out of their log priors."""
        return sum(each.constant for each in self._lone + self._grouped)

    def as_seen_by(self, terms: Sequence[Any]) -> "Priors":
        """The moves take it that L ignores a rectified coefficient below 0, as a curve does.

        Where one of L's `terms` reads the coefficients themselves, none counts as rectified.
        """
        read = {
            source.name
            for node in toposort(terms)
            for source in node.inputs[isinstance(node.op, BuildTable) :]
            if source.owner is None and not isinstance(node.op, Shape | Shape_i)
        }

        def seen(each: Any) -> Any:
            curve, support = each.curve, each.curve.support
            if read.isdisjoint({curve.name, getattr(curve, "shared", None)} - {None}):
                return each
            support = replace(support, rectified=np.zeros_like(support.rectified))
            return each._replace(curve=replace(curve, support=support))

        return replace(self, _lone=[*map(seen, self._lone)], _grouped=[*map(seen, self._grouped)])

    def outputs(self, terms: list[Any]) -> tuple[list[Any], list[Any]]:
        """The terms of the first output, and the other outputs. `terms` are θ's own priors."""
        first = terms + [term for each in self._grouped for term in each.own_priors]
        rest = [parameter for each in self._lone for parameter in each.parameters]
        for each in self._grouped:
            rest += [total(terms + each.other_priors), *each.parameters]
        return first, rest


def _parameters(rv: Any, model: Any) -> list[Any]:
    given = rv.owner.op.dist_params(rv.owner)[:3]
    return model.replace_rvs_by_values([as_float64(parameter) for parameter in given])


def _describe_lone(rv: Any, slot: int, model: Any, depends_on: _DependsOn) -> _Lone:
    shape, parameters = rv.owner.op.shape, _parameters(rv, model)
    parents = depends_on(*parameters), depends_on(*parameters[1:])
    curve = DensityCurve(model.rvs_to_values[rv].name, shape.support, slot, *parents)
    return _Lone(curve, parameters, shape.log_constant)


def _describe_grouped(
    pool: list[Any],
    slot: int,
    lone: list[Any],
    apart: list[Any],
    model: Any,
    depends_on: _DependsOn,
) -> _Grouped:
    """`pool` holds the groups' coefficients, and then any shared ones."""
    (rv, *shared), values = pool, model.rvs_to_values
    shape, (amplitude, *kernel) = rv.owner.op.shape, _parameters(rv, model)
    batch = model.replace_rvs_by_values([rv])[0].shape[:-1]
    parameters = [*(k.squeeze() for k in kernel), pt.full(batch, amplitude, "float64").ravel()]
    parameters += [_parameters(each, model)[0] for each in shared]

    behind = claims.behind_priors(pool, model)
    others = [v for v in apart if v not in pool and claims.behind_priors([v], model) & behind]
    curve = GroupedCurve(
        values[rv].name,
        shape.support,
        slot,
        parents=frozenset(values[parent].name for parent in behind),
        kernel_parents=depends_on(*kernel),
        count=claims.size_of(rv) // shape.size,
        shared=values[shared[0]].name if shared else None,
        in_theta_prior=not set(others).isdisjoint(lone),
    )
    return _Grouped(
        curve,
        parameters,
        constant=0.0 if curve.in_theta_prior else (curve.count + len(shared)) * shape.log_constant,
        other_priors=model.logp(others, sum=False) if others else [],
        own_priors=model.logp(pool, sum=False) if curve.in_theta_prior else [],
    )


def describe_priors(model: Any, moving: Sequence[Any], depends_on: _DependsOn) -> Priors:
    """The moves compute the priors of the `moving` groups, and of all lone curves or none."""
    shared_of = {rv: claims.shared_of(rv) for rv in claims.curves(model)}
    pools = [[rv] if shared_of[rv] is None else [rv, shared_of[rv]] for rv in moving if rv.ndim > 1]
    lone = claims.lone_among(claims.curves(model))
    lone = lone if set(lone).intersection(moving) else []
    apart = [*lone, *(rv for pool in pools for rv in pool)]

    slot, of_lone, of_grouped = 1, [], []
    for rv in lone:
        of_lone.append(_describe_lone(rv, slot, model, depends_on))
        slot += of_lone[-1].curve.n_outputs
    for pool in pools:
        of_grouped.append(_describe_grouped(pool, slot, lone, apart, model, depends_on))
        slot += of_grouped[-1].curve.n_outputs
    return Priors(of_lone, of_grouped, apart, n_outputs=slot)
