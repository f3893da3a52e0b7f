"""The shapes a curve can take, and what each means for its coefficients."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from pymc_shape.arrays import Bools, Floats
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.support import EXTRA_SCALE, Support

DEFAULT_KNOTS, MAX_KNOTS = 50, 10_000
UNBOUNDED = (-math.inf, math.inf)
LOWER, UPPER = 0, 1  # The sides of `bounds`.


class Form(NamedTuple):
    """What a constraint means."""

    kind: int  # What the coefficients are: see `basis`.
    sign: float = 1  # Their factor.
    pivot: float = 0  # In t: where a curvature is integrated from, or a monotone curve's low end.
    direction: int = 0  # 1 if rising, -1 if falling. With curvature, it signs the pivot's slope.
    nonnegative: bool = True  # Whether the knots' coefficients count only from 0 up.
    unclippable: int | None = None  # The side of `bounds` at which a clip would break the shape.
    is_free: bool = False  # Whether it is no constraint at all.


_FORMS: dict[tuple[str, ...], Form] = {
    ("increasing",): Form(basis.SLOPE, direction=1),
    ("decreasing",): Form(basis.SLOPE, sign=-1, pivot=1, direction=-1),
    ("convex",): Form(basis.CURVATURE, pivot=0.5, unclippable=UPPER),
    ("concave",): Form(basis.CURVATURE, sign=-1, pivot=0.5, unclippable=LOWER),
    ("peak",): Form(basis.TURNING_SLOPE, unclippable=LOWER),
    ("valley",): Form(basis.TURNING_SLOPE, sign=-1, unclippable=UPPER),
    ("bounded",): Form(basis.VALUE, nonnegative=False),
    ("smooth",): Form(basis.SLOPE, nonnegative=False, is_free=True),
    ("increasing", "convex"): Form(basis.CURVATURE, direction=1, unclippable=UPPER),
    ("increasing", "concave"): Form(
        basis.CURVATURE, sign=-1, pivot=1, direction=1, unclippable=LOWER
    ),
    ("decreasing", "convex"): Form(basis.CURVATURE, pivot=1, direction=-1, unclippable=UPPER),
    ("decreasing", "concave"): Form(basis.CURVATURE, sign=-1, direction=-1, unclippable=LOWER),
    ("increasing", "sigmoid"): Form(basis.SIGMOID, direction=1),
    ("decreasing", "sigmoid"): Form(basis.SIGMOID, sign=-1, pivot=1, direction=-1),
}


@dataclass(frozen=True)
class Shape:
    """Everything about a curve's prior that is never random. Build one with `parse_shape`.

    The coefficients are one per knot (the paper's ξ), then any slopes, and then any offset.
    """

    constraint: tuple[str, ...]
    n_knots: int
    bounds: tuple[float, float] = UNBOUNDED
    plateaus: bool = False
    sharpness: float | None = None
    normalize: bool = True
    # For an anchor beside bounds: its end of the domain, 0 or 1, and the curve's value there.
    pin: tuple[int, float] | None = None

    @property
    def kind(self) -> int:
        return _FORMS[self.constraint].kind

    @property
    def direction(self) -> int:
        return _FORMS[self.constraint].direction

    @property
    def is_free(self) -> bool:
        return _FORMS[self.constraint].is_free

    @property
    def has_turn(self) -> bool:
        return self.kind == basis.TURNING_SLOPE

    @property
    def is_sigmoid(self) -> bool:
        return self.kind == basis.SIGMOID

    @property
    def bends(self) -> bool:
        """Whether the knots' coefficients are curvatures."""
        return self.kind in (basis.CURVATURE, basis.SIGMOID)

    @property
    def tabled(self) -> "Shape":
        """The shape whose table it has. A sigmoid's slopes make a plain monotone curve."""
        if not self.is_sigmoid:
            return self
        return replace(self, constraint=self.constraint[:1], plateaus=False)

    @property
    def has_bounds(self) -> bool:
        return self.bounds != UNBOUNDED

    @property
    def max_derivative(self) -> int:
        return 2 if self.bends else 1

    @property
    def slope(self) -> int:
        if not self.bends:
            return basis.NO_SLOPE
        return basis.NONNEGATIVE_SLOPE if self.direction else basis.FREE_SLOPE

    @property
    def n_slopes(self) -> int:
        """A sigmoid has an excess for each end before its least slope."""
        return self.bends + 2 * self.is_sigmoid

    @property
    def unclippable(self) -> int | None:
        return _FORMS[self.constraint].unclippable

    @property
    def held_side(self) -> int | None:
        """The side of `bounds` that a margin or a pin holds, with no need of a wall or a clip."""
        if self.pin is not None:
            return int((self.direction > 0) == self.pin[0])
        if self.unclippable is None or not self.has_bounds:
            return None
        return (
            self.unclippable
            if math.isfinite(self.bounds[self.unclippable])
            else 1 - self.unclippable
        )

    @property
    def offset(self) -> int:
        if self.pin is not None or not self.has_bounds or self.kind == basis.VALUE:
            return basis.NO_OFFSET
        if self.held_side is None:
            return basis.FREE_OFFSET
        return basis.UPPER_MARGIN if self.held_side else basis.LOWER_MARGIN

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.n_knots + self.n_slopes + (self.offset != basis.NO_OFFSET)

    @property
    def sign(self) -> float:
        return _FORMS[self.constraint].sign

    @property
    def pivot(self) -> float:
        return _FORMS[self.constraint].pivot

    @property
    def rectified(self) -> bool:
        """Whether the curve ignores negative coefficients."""
        return self.plateaus and self._nonnegative_knots

    @property
    def log_constant(self) -> float:
        """The part of the coefficients' log prior that depends on neither them nor θ."""
        support, constant = self.support, -0.5 * self.size * math.log(math.tau)
        for i in range(self.n_knots, self.size):
            is_walled = self.nonnegative[i] and not support.rectified[i]
            halved = is_walled and (support.normalized or self.plateaus)
            constant += math.log(
                (1 + halved) / (support.extra_sd * (i >= support.scaled) or EXTRA_SCALE)
            )
        return constant

    @property
    def bounded_level(self) -> float:
        """With bounds, the level: the pin, the held bound, their midpoint or the only one."""
        if self.pin is not None:
            return self.pin[1]
        if self.held_side is not None:
            return self.bounds[self.held_side]
        return float(np.mean([bound for bound in self.bounds if math.isfinite(bound)]))

    @property
    def bounded_moments(self) -> Floats:
        """Where it measures that: at its pin, or else at a plain monotone curve's low end."""
        if self.pin is None and self.offset != basis.FREE_OFFSET:
            return np.zeros((self.n_knots + 1, 4))
        end = self.pivot if self.pin is None else self.pin[0]
        return basis.average_moments(self.n_knots, np.array([end], dtype=float))

    @property
    def inner_bounds(self) -> tuple[float, float]:
        """Those that can cut the curve off inside its domain."""
        lower, upper = (UNBOUNDED if side == self.held_side else self.bounds for side in (0, 1))
        return lower[0], upper[1]

    @property
    def _nonnegative_knots(self) -> bool:
        return _FORMS[self.constraint].nonnegative

    @property
    def nonnegative(self) -> Bools:
        """The coefficients that count only from 0 up."""
        extras = [self.slope == basis.NONNEGATIVE_SLOPE] * self.n_slopes
        extras += [self.offset != basis.FREE_OFFSET] * (self.offset != basis.NO_OFFSET)
        return np.array([self._nonnegative_knots] * self.n_knots + extras)

    @property
    def support(self) -> Support:
        """The coefficients' walls, and the rest of what a sampler needs to know of their prior."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        low, high = np.subtract(self.bounds, self.bounded_level if self.has_bounds else 0.0)
        top = math.inf
        if self.plateaus:
            pass
        elif self.kind == basis.VALUE:
            lower[:], upper[:] = low, high
        else:
            lower[self.nonnegative] = 0.0
            if self.offset == basis.FREE_OFFSET:
                lower[-1], top = low, high
            elif self.held_side is not None:
                top = -low if self.held_side else high
        # Each hat moves the curve as far as on even knots, so these serve for any knots.
        effects = basis.hat_effects(np.linspace(0, 1, self.n_knots), self.kind, self.pivot)
        fixed = self.offset != basis.NO_OFFSET and math.isfinite(high - low)
        n = self.n_knots  # A sigmoid's mirror reverses its knots, and swaps its ends' excesses.
        return Support(
            n_knots=self.n_knots,
            lower=lower,
            upper=upper,
            rectified=self.nonnegative & self.plateaus,
            rise=np.append(effects, np.ones(self.size - self.n_knots)),
            # A sigmoid's rise is not linear, so it is clipped instead.
            top=math.inf if self.is_sigmoid else float(top),
            extra_sd=float(high - low) if fixed else 0.0,
            sharpness=self.sharpness or math.inf,
            normalized=not self.plateaus and self._nonnegative_knots and self.normalize,
            has_kinks=self.is_sigmoid,
            mirror=(*reversed(range(n)), n + 1, n) if self.is_sigmoid else (),
        )

    def pinned(self, end: int, level: float, needs_plateaus: bool = True) -> "Shape":
        """This monotone shape with bounds, held at `level` at one end of its domain.

        Plateaus that would break its curvature are refused if it `needs_plateaus`, or else dropped.
        """
        shape = replace(self, pin=(end, level))
        far = int(not shape.held_side)
        if not self.bounds[0] <= level <= self.bounds[1] or level == self.bounds[far]:
            raise ValueError(
                f"`level` is {level:g}, but `bounds` are {self.bounds}. Pass a value inside them, "
                "or on the one that the curve moves away from as it leaves its `anchor`."
            )
        if self.plateaus and far == self.unclippable and math.isfinite(self.bounds[far]):
            if not needs_plateaus:
                return replace(shape, plateaus=False)
            raise ValueError(
                f"`plateaus` is True, so the bound {self.bounds[far]:g} would clip the curve, "
                f"which would then not be {self.constraint[-1]}. Drop `plateaus`, or that bound."
            )
        return shape


class GroupShape(Shape):
    """That of a curve with groups, whose slope and margin have walls even beside plateaus.

    Rectified, each would have a mode on either side of 0, and the groups would have to jump too.
    A sigmoid's stay rectified: behind walls, its two excesses would lie along a thin, bent ridge.
    """

    @property
    def support(self) -> Support:
        support = super().support
        if self.is_sigmoid:
            return support
        walled = support.rectified & (np.arange(self.size) >= self.n_knots)
        lower = np.where(walled, 0.0, support.lower)
        return replace(support, lower=lower, rectified=support.rectified & ~walled)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def parse_constraint(constraint: Any) -> tuple[str, ...]:
    names = list(constraint) if isinstance(constraint, tuple | list | set) else [constraint]
    if all(isinstance(name, str) for name in names):
        cleaned = tuple(name.strip().lower() for name in names)
        for ordered in (cleaned, cleaned[::-1]):
            if ordered in _FORMS:
                return ordered
    valid = ", ".join(repr(key if len(key) > 1 else key[0]) for key in _FORMS)
    raise ValueError(
        f"`constraint` is {constraint!r}, which is unknown or contradictory. Use one of {valid}."
    )


def _parse_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return UNBOUNDED
    pair = list(bounds) if np.iterable(bounds) and not isinstance(bounds, str) else []
    if len(pair) != 2 or not all(end is None or _is_number(end) for end in pair):
        raise ValueError(
            f"`bounds` is {bounds!r}. Pass two fixed numbers as (lower, upper), "
            "with None for an open side."
        )
    lower = -math.inf if pair[0] is None else float(pair[0])
    upper = math.inf if pair[1] is None else float(pair[1])
    if not lower < upper:
        raise ValueError(f"`bounds` is {bounds!r}. Pass (lower, upper) with lower < upper.")
    return lower, upper


def parse_shape(
    constraint: Any,
    *,
    n_knots: Any = None,
    bounds: Any = None,
    plateaus: Any = False,
    sharpness: Any = None,
    normalize: Any = True,
) -> Shape:
    """Check a user's arguments and combine them. `plateaus=None` has them wherever they can be."""
    constraint = parse_constraint(constraint)
    if plateaus is None:
        plateaus = sharpness is None and not _FORMS[constraint].is_free
    n_knots = DEFAULT_KNOTS if n_knots is None else n_knots
    if not isinstance(n_knots, Integral) or not 3 <= int(n_knots) <= MAX_KNOTS:
        raise ValueError(
            f"`n_knots` is {n_knots!r}. Pass a whole number from 3 to {MAX_KNOTS:,}. "
            "Their places go in `knots`."
        )
    for name, flag in (("plateaus", plateaus), ("normalize", normalize)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"`{name}` is {flag!r}. Pass True or False.")
    if sharpness is not None and not (_is_number(sharpness) and 0 < sharpness < math.inf):
        raise ValueError(
            f"`sharpness` is {sharpness!r}. Pass a positive number, such as 50, "
            "or None for the exact constraint."
        )
    shape = Shape(
        constraint,
        int(n_knots),
        _parse_bounds(bounds),
        bool(plateaus),
        None if sharpness is None else float(sharpness),
        bool(normalize),
    )
    if shape.kind == basis.VALUE and not shape.has_bounds:
        raise ValueError(
            f"`bounds` is {bounds!r}, but a 'bounded' curve needs at least one. "
            "Pass, for example, bounds=(0, 1) or bounds=(0, None)."
        )
    if shape.is_free and shape.has_bounds:
        raise ValueError(
            f"`bounds` is {bounds!r}, but a 'smooth' curve has no constraint. Use 'bounded'."
        )
    if shape.is_free and (shape.plateaus or sharpness is not None):
        name, value = ("plateaus", plateaus) if shape.plateaus else ("sharpness", sharpness)
        raise ValueError(f"`{name}` is {value!r}, but a 'smooth' curve has no constraint. Drop it.")
    side = shape.unclippable
    if side is not None and not shape.direction and math.isfinite(shape.bounds[1 - side]):
        which, example = ("an upper", "(None, 1)") if side else ("a lower", "(0, None)")
        raise ValueError(
            f"`bounds` is {bounds!r}, but a {shape.constraint[0]!r} curve can have only {which} "
            f"bound, as in bounds={example}. Drop the other, or put the curve through a link."
        )
    if sharpness is not None and (shape.plateaus or shape.has_bounds):
        other = "plateaus" if shape.plateaus else "bounds"
        raise ValueError(
            f"`sharpness` is {sharpness!r}, which cannot be combined with `{other}`. Drop one."
        )
    return shape
