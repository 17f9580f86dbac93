"""Interval arithmetic on arrays, rounded outward, for every operation of a formula graph.

An end that is NaN bounds nothing, and both are NaN where the operation may be undefined. So a test must be written to
conclude nothing when it is false. Rounding is relative: it keeps zeros exact and never carries an end across zero,
which roots of flows and constant costs both need. Callers silence numpy's floating-point warnings.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from mmeq.model import Bools, Floats, Ints, take_cases

EPSILON = 2.0**-52  # twice the relative error of + - * / and sqrt
TINY = 2.0**-1021  # below this, errors are no longer relative
_LIBRARY_ERROR = 16 * EPSILON  # of exp, log and pow; the least accurate that numpy uses promise 4 units


class Interval:
    """`Interval(x)` is the exact value x."""

    __slots__ = ("hi", "lo")

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo: Any = lo
        self.hi: Any = lo if hi is None else hi

    def each(self, rearrange: Callable[[Any], Any]) -> Interval:
        """Apply an exact function that never falls, such as a reshaping, to both ends."""
        return Interval(*map(rearrange, self.ends))

    def __getitem__(self, key: Any) -> Interval:
        return self.each(lambda end: end[key])

    def take(self, cases: Ints) -> Interval:
        return self.each(lambda end: take_cases(end, cases))

    def spread_to(self, shape: tuple[int, ...]) -> Interval:
        return self.each(lambda end: end if np.shape(end) == shape else np.broadcast_to(end, shape))

    @property
    def ends(self) -> tuple[Any, ...]:
        return (self.lo,) if self.lo is self.hi else (self.lo, self.hi)

    @property
    def middle(self) -> Floats:
        return 0.5 * (self.lo + self.hi)

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.lo, self.hi)

    @property
    def finite(self) -> Bools:
        return np.isfinite(self.lo) & np.isfinite(self.hi)

    @property
    def nonzero(self) -> Bools:
        return (self.lo > 0) | (self.hi < 0)

    @property
    def zero(self) -> Bools:
        return (self.lo == 0) & (self.hi == 0)

    def only(self, where: Any) -> Interval:
        """Unknown elsewhere."""
        return self if np.all(where) else self.each(lambda end: np.where(where, end, np.nan))

    def __neg__(self) -> Interval:
        return Interval(*(-end for end in reversed(self.ends)))

    def __add__(self, other: Interval) -> Interval:
        return outward(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: Interval) -> Interval:
        return outward(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: Interval) -> Interval:
        return _at_corners(np.multiply, self, other)

    def __truediv__(self, other: Interval) -> Interval:
        """A divisor may come down to zero from above, as in the slope of a square root; the limit is then infinite."""
        divisor = other.each(lambda end: end + 0.0)  # turns -0 into 0
        return _at_corners(np.divide, self, divisor).only((other.lo >= 0) | (other.hi < 0))


def outward(lo: Any, hi: Any, error: float = EPSILON) -> Interval:
    below, above = np.abs(lo), np.abs(hi)
    below *= -error
    below += lo
    above *= error
    above += hi
    return Interval(below, above)


def joined(parts: Sequence[Interval], join: Callable[..., Any] = np.concatenate, axis: int = 0) -> Interval:
    return Interval(join([part.lo for part in parts], axis=axis), join([part.hi for part in parts], axis=axis))


def linear(matrix: Floats, vector: Interval) -> Interval:
    """An exact (row, column, case or 1) matrix times (column, case) intervals. A zero ignores what it multiplies.

    Underflow is not allowed for, so unless the entries are whole numbers the result must be widened by `TINY`.
    """
    wide = outward(vector.lo, vector.hi, (matrix.shape[1] + 2) * EPSILON)  # covers the rounding of the sums
    if not np.isfinite(wide.lo.sum() + wide.hi.sum()):
        rising, falling = matrix > 0, matrix != 0
        lo, hi = (np.where(rising, a, np.where(falling, b, 0.0)) for a, b in (wide.ends, wide.ends[::-1]))
        return Interval((matrix * lo).sum(axis=1), (matrix * hi).sum(axis=1))
    plus, minus = np.maximum(matrix, 0.0), np.minimum(matrix, 0.0)
    return Interval(_times(plus, wide.lo) + _times(minus, wide.hi), _times(plus, wide.hi) + _times(minus, wide.lo))


def _times(matrix: Floats, vector: Floats) -> Floats:
    return matrix[..., 0] @ vector if matrix.shape[-1] == 1 else np.einsum("ijl,jl->il", matrix, vector)


def _hull(values: Sequence[Any], error: float) -> Interval:
    return outward(reduce(np.minimum, values), reduce(np.maximum, values), error)


def _with_underflow(value: Any, nonzero: Any) -> list[Any]:
    """Values that span the true one, which is known to be `nonzero`. An underflow keeps its sign."""
    lost = (np.abs(value) < TINY / 2) & nonzero
    return [np.where(lost, 0.0, value), np.where(lost, np.copysign(TINY, value), value)] if lost.any() else [value]


def _at_corners(operation: np.ufunc, left: Interval, right: Interval) -> Interval:
    corners = [(a, b) for a in left.ends for b in right.ends]
    try:
        with np.errstate(under="raise"):
            values = [operation(a, b) for a, b in corners]
    except FloatingPointError:
        values = [value for a, b in corners for value in _with_underflow(operation(a, b), (a != 0) & (b != 0))]
    return _hull(values, EPSILON)


def _raise(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base + 0.0, exponent)


def power(base: Interval, exponent: Interval) -> Interval:
    corners = [value for x in base.ends for p in exponent.ends for value in _with_underflow(_raise(x, p), x != 0)]
    result, negative = _hull(corners, _LIBRARY_ERROR), base.lo < 0
    if not np.any(negative):
        return result
    through_zero = negative & (base.hi >= 0)
    lo = np.where(through_zero & (exponent.lo > 0), np.minimum(result.lo, 0.0), result.lo)
    whole = (exponent.lo == exponent.hi) & (exponent.lo == np.round(exponent.lo))
    return Interval(lo, result.hi).only((~negative | whole) & ~(through_zero & (exponent.lo < 0)))


def _power_slope(base: Interval, exponent: Interval, _: Interval) -> Interval:
    exact = (exponent.lo == exponent.hi) & (exponent.lo >= 0.5) & (exponent.lo < 2.0**52)  # in subtracting 1
    lowered = Interval(exponent.lo - 1)
    if not np.all(exact):
        lowered = where(Interval(1.0 * exact), lowered, exponent - Interval(1.0))
    return (exponent * power(base, lowered)).each(lambda end: np.where(exponent.zero, 0.0, end))


def _rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda x: _hull([function(end) for end in x.ends], _LIBRARY_ERROR)


def _rising_and_positive(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda x: _hull([value for end in x.ends for value in _with_underflow(function(end), True)], _LIBRARY_ERROR)


def _sigmoid(x: Any) -> Any:
    small = np.exp(-np.abs(x))
    return np.where(x < 0, small, 1.0) / (1 + small)


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.lo, -x.hi), 0.0), x.magnitude)


def _truth(certainly: Bools, possibly: Bools, left: Interval, right: Interval) -> Interval:
    known = (left.lo <= left.hi) & (right.lo <= right.hi)
    return Interval(1.0 * certainly, 1.0 * possibly).only(known)


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a.lo == b.hi) & (a.hi == b.lo), (a.lo <= b.hi) & (b.lo <= a.hi), a, b)


def _unequal(a: Interval, b: Interval) -> Interval:
    same = _equal(a, b)
    return Interval(1 - same.hi, 1 - same.lo)


def where(condition: Interval, first: Interval, second: Interval) -> Interval:
    true, false = condition.nonzero, condition.zero
    lo = np.where(true, first.lo, np.where(false, second.lo, np.minimum(first.lo, second.lo)))
    hi = np.where(true, first.hi, np.where(false, second.hi, np.maximum(first.hi, second.hi)))
    return Interval(lo, hi).only(condition.lo <= condition.hi)


OPERATIONS: dict[str, Callable[..., Interval]] = {
    "add": Interval.__add__,
    "sub": Interval.__sub__,
    "mul": Interval.__mul__,
    "div": Interval.__truediv__,
    "neg": Interval.__neg__,
    "pow": power,
    "exp": _rising_and_positive(np.exp),
    "log": _rising(np.log),
    "sqrt": _rising(np.sqrt),
    "abs": _absolute,
    "min": lambda a, b: Interval(np.minimum(a.lo, b.lo), np.minimum(a.hi, b.hi)),
    "max": lambda a, b: Interval(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi)),
    "softplus": _rising_and_positive(lambda x: np.logaddexp(0.0, x)),
    "sigmoid": _rising_and_positive(_sigmoid),
    "lt": lambda a, b: _truth(a.hi < b.lo, a.lo < b.hi, a, b),
    "le": lambda a, b: _truth(a.hi <= b.lo, a.lo <= b.hi, a, b),
    "eq": _equal,
    "ne": _unequal,
    "where": where,
    "power_slope": _power_slope,
}


def _finite_only(operation: Callable[..., Interval]) -> Callable[..., Interval]:
    def checked(*arguments: Interval) -> Interval:
        result = operation(*arguments)
        return result.only(result.finite)

    return checked


# A formula without tests of flows that has a finite enclosure in this arithmetic is continuous.
FINITE_OPERATIONS = {name: _finite_only(operation) for name, operation in OPERATIONS.items()}
