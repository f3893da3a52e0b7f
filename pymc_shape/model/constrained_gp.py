"""The curve that users put in their models."""

from dataclasses import replace
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_shape.model import record, sigmoid
from pymc_shape.model.checks import (
    check_dims,
    check_group_count,
    check_grouping,
    check_independent_groups,
    check_names,
    check_plateaus,
    check_store,
)
from pymc_shape.model.distribution import coefficients_dist
from pymc_shape.model.evaluation import curve_at
from pymc_shape.model.flatness import prior_of_flat
from pymc_shape.model.groups import read_groups, read_points
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.level import DEFAULT_LEVEL, pin, read_level
from pymc_shape.model.parameters import read_hyperparameters, read_turn
from pymc_shape.model.placement import warn_if_knots_miss_x
from pymc_shape.model.pooling import Pooled, read_pooling
from pymc_shape.model.rebuilt import refuse_other_records
from pymc_shape.model.registration import (
    add_coefficients,
    add_pooled_coefficients,
    add_spans,
    table_of,
    traced,
)
from pymc_shape.model.rows import is_stored, place_along
from pymc_shape.model.turn import add_turn
from pymc_shape.numerics.prior.shapes import parse_shape


class ConstrainedGP:
    """A Gaussian process curve that has a given shape in every draw.

    Registers the free variable ``{name}_coef`` in the current model, and returns the curve at `x`
    as a tensor of shape (n,). `amplitude`, `nu`, `ls`, `level` and `turn` each take a number, a
    scalar PyMC variable or an expression. With `by`, `amplitude`, `level` and `turn` may instead
    have one entry for each group.

    Parameters
    ----------
    name : str
        The curve's name in the model and in the trace.
    x : array_like or TensorVariable of shape (n,)
        Numbers, dates, durations or an ordered categorical, in any order; `pm.Data`; or a tensor
        that depends on other variables.
    constraint : str or pair of str
        "increasing", "decreasing", "convex", "concave", one of each kind such as
        ``("increasing", "concave")``, "peak", "valley", "bounded", or "smooth" for none.
        ``("increasing", "sigmoid")`` steepens and then levels off, as does its mirror image. Its
        steepest point is ``{name}_turn`` in the trace.
    amplitude : scalar
        The prior scale τ of the coefficients, in the curve's units. For a monotone curve it is
        about the total rise if that is steady, and several times as much if it is not.
    nu : scalar, default 0.75
        The Matérn smoothness ν, with 0 < ν ≤ 20.
    ls : scalar, optional
        The length scale ℓ, not in the units of x but as a share of the knots, and so of the domain
        if they are even. By default the ends have correlation 0.05, at ν = 0.75 if `nu` is random.
    n_knots : int, optional
        From 3 to 10,000, or to 2,000 with plateaus. By default 50, or the length of `knots`.
    knots : "auto", "even" or array_like, default "auto"
        "even" spaces them equally over the domain. "auto" puts more where the values of `x` crowd,
        as doses and incomes do, and is "even" if `x` is about even or categorical. A random `x`
        counts at its starting values. An increasing array of values of x, with both ends, sets
        `n_knots` and `domain` too.
    domain : (low, high), optional
        By default the range of `x` now; it never changes afterwards. Required if `x` is random.
    level : scalar, default 0
        The curve's mean over `x` as it is now (over the knots if `x` is random), or its value at
        `anchor`.
    anchor : value of x, optional
        Where the curve equals `level`. Beside `bounds`, it is an end of a monotone curve's domain,
        and `level` is a number.
    bounds : (lower, upper), optional
        Either may be None. "concave" and "peak" take only a lower one, and "convex" and "valley"
        only an upper one. Without an `anchor`, the curve then sets its own level.
    turn : scalar, optional
        Where a peak or valley turns. By default a variable ``{name}_turn``, as likely between any
        two knots as any others. For dates, a variable counts days from the start of the domain.
    plateaus : bool, optional
        Let the curve be exactly flat in places (exactly straight, if convex or concave). By default
        True for any curve that can have them. False gives the truncated prior of the paper.
    sharpness : float, optional
        The sigmoid relaxation η of the constraint. By default the constraint is exact.
    normalize : bool, default True
        False leaves the orthant probability out of the prior.
    store : bool, optional
        Keep the curve at `x` in the trace as `name`. By default, up to 20,000 rows.
    dims : str or tuple of str, optional
        The model's dimension for the rows of `x`, or its dimensions for a panel.
    by : array_like or TensorVariable, optional
        Each row's group, for one curve per group on the same knots: labels, or a categorical, whose
        unused categories get curves too. A tensor holds codes into `group_dim`. It broadcasts with
        `x`, and the result has their shape. A group's `level` is its mean over all groups' x, and
        by default each group has its own `turn`.
    group_dim : str, optional
        The model's dimension for the groups, whose coordinates give their order. By default
        ``{name}_group``, from the categories or the sorted labels.
    group_amplitude : scalar, optional
        Pools the groups around a typical curve, whose coefficients are ``{name}_shared_coef``. It
        is the sd, between groups, of the curve's whole change, in the curve's units.
    group_shape : scalar, optional
        How far pooled groups differ in shape: the scale of the log of a smooth factor on each one's
        slope. By default a variable ``{name}_group_shape``. 0 gives one shape in several sizes.
    extrapolate : "linear" or "flat", default "linear"
        Outside the domain the curve goes on as a straight line, cut off at any bounds, or holds its
        end values. Where it is cut off or held, it need not be convex or concave.

    Examples
    --------
    >>> with pm.Model():
    ...     f = ps.ConstrainedGP(
    ...         "f", mileage, "decreasing",
    ...         amplitude=pm.HalfNormal("amplitude", 8), level=pm.Normal("level", 10, 5),
    ...     )
    ...     pm.Normal("y", f, pm.HalfNormal("sigma", 1), observed=log_price)
    ...     idata = pm.sample()
    """

    def __new__(
        cls,
        name: str,
        x: Any,
        constraint: str | tuple[str, str],
        *,
        amplitude: Any,
        nu: Any = 0.75,
        ls: Any = None,
        n_knots: int | None = None,
        knots: Any = "auto",
        domain: Any = None,
        level: Any = DEFAULT_LEVEL,
        anchor: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        turn: Any = None,
        plateaus: bool | None = None,
        sharpness: float | None = None,
        normalize: bool = True,
        store: bool | None = None,
        dims: str | tuple[str, ...] | None = None,
        by: Any = None,
        group_dim: str | None = None,
        group_amplitude: Any = None,
        group_shape: Any = None,
        extrapolate: str = "linear",
    ) -> TensorVariable:
        model = pm.Model.get_context(error_if_none=False)
        if model is None:
            raise TypeError(
                "ConstrainedGP needs a model. Call it inside `with pm.Model():`, "
                "or use ConstrainedGP.dist for the coefficients' distribution alone."
            )
        with naming(name):
            shape = parse_shape(
                constraint,
                n_knots=n_knots,
                bounds=bounds,
                plateaus=plateaus,
                sharpness=sharpness,
                normalize=normalize,
            )
            learns_turn = shape.has_turn and turn is None
            check_grouping(
                by, group_amplitude=group_amplitude, group_shape=group_shape, group_dim=group_dim
            )
            pooling = read_pooling(group_amplitude, group_shape, model)
            check_names(model, name, learns_turn or shape.is_sigmoid, pooling)
            groups = None if by is None else read_groups(by, group_dim, name, model)
            check_group_count(0 if groups is None else groups.count)
            points = None if groups is None else read_points(x, by, groups, model)
            placement = {"knots": knots, "n_knots": n_knots, "domain": domain}
            curve, t, t_now, rows = place_along(
                x if points is None else points.x, shape, model, **placement
            )
            curve = pin(curve.extrapolating(extrapolate), level, anchor, plateaus is not None)
            check_plateaus(curve.shape)
            if (unpooled := groups if pooling is None else None) is not None:
                check_independent_groups(curve.shape)
            parameters = read_hyperparameters(amplitude, nu, ls, model, unpooled)
            level, moments = read_level(level, anchor, curve, t_now, model, groups)
            turn = read_turn(turn, curve, model, groups)
            check_dims(model, dims, (rows,) if points is None else points.lengths, groups)
            store = check_store(store)
        if t_now is not None:
            warn_if_knots_miss_x(name, curve, t_now, knots, domain)

        # Every check is behind us, so a refused call has left the model as it was.
        group_dim = None if groups is None else groups.dimension
        if groups is not None and group_dim not in model.dim_lengths:
            model.add_coord(group_dim, groups.labels.to_numpy())
        if learns_turn:
            turn = add_turn(f"{name}_turn", curve, groups)
        turn, turn_source = traced(turn, f"{name}_curve_turn", model, groups)
        if pooling is None or points is None:
            coefficients, shared = add_coefficients(name, curve.shape, parameters, groups), None
        else:
            found = add_pooled_coefficients(name, curve, parameters, pooling, points, turn)
            coefficients, shared = found[0], model.name_for(f"{name}_shared_coef")
            if pooling.add_levels is not None:
                level = pooling.add_levels(Pooled(curve, moments, *found))
        level, level_source = traced(level, f"{name}_curve_level", model, groups)
        sources = model.name_for(f"{name}_coef"), level_source, turn_source
        spans = add_spans(name, t_now, points, model)
        facts = record.Record(curve, *sources, moments, None, group_dim, shared, spans)
        prior = (coefficients if shared is None else model[f"{name}_shared_coef"]).owner.op.shape
        record.add_record(model, name, replace(facts, flat=prior_of_flat(prior, *parameters[1:])))
        refuse_other_records(model, name)

        table = table_of(name, curve, groups, coefficients, level, turn, moments)
        if shape.is_sigmoid:
            steepest = curve.position_at(sigmoid.steepest(curve, coefficients, table))
            pm.Deterministic(f"{name}_turn", steepest, dims=group_dim)
        f = curve_at(table, t, points)
        return pm.Deterministic(name, f, dims=dims) if is_stored(store, rows) else f

    @classmethod
    def dist(
        cls,
        constraint: str | tuple[str, str],
        *,
        amplitude: Any,
        nu: Any = 0.75,
        ls: Any = None,
        n_knots: int | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        plateaus: bool = False,
        sharpness: float | None = None,
        normalize: bool = True,
        size: int | tuple[int, ...] | None = None,
    ) -> TensorVariable:
        """The distribution of the coefficients, for `pm.logp` and `pm.draw`.

        The arguments are those of `ConstrainedGP`; `size` asks for a batch of independent draws.
        There is no curve to be flat, so by default the distribution is the truncated one.

        Returns
        -------
        TensorVariable
            One coefficient for each knot. Then come a slope, for convex and concave curves, and an
            offset, for any curve with bounds but a "bounded" one.

        Examples
        --------
        >>> pm.draw(ps.ConstrainedGP.dist("increasing", amplitude=1, n_knots=20), 100).shape
        (100, 20)
        """
        shape = parse_shape(
            constraint,
            n_knots=n_knots,
            bounds=bounds,
            plateaus=plateaus,
            sharpness=sharpness,
            normalize=normalize,
        )
        amplitude, nu, ls = read_hyperparameters(amplitude, nu, ls, None)
        return coefficients_dist(shape, amplitude, nu, ls, size=size)
