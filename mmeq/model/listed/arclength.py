"""Pseudo-arclength continuation of many curves at once. Points are (curve, unknown), with the parameter last."""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints

_MOST_CORRECTIONS, _MOST_AT_FIRST, _MOST_FAILURES = 5, 30, 4
_EVALUATIONS, _PER_UNKNOWN = 150, 5  # several times what most curves need: beyond that, another curve is the better bet
# In the measure in which the equations give the length of a correction.
_ON_THE_CURVE, _AIMED_CORRECTION, _LONGEST_CORRECTION = 0.05, 0.06, 0.3
_LONGEST_UP, _LONGEST_DOWN = 3.0, 0.6  # steps, as a multiple of the size of the point


class Equations(Protocol):
    def take(self, cases: Ints) -> Self: ...

    def newton(self, point: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats, Bools]:
        """At right angles to the tangent: the correction, its length, and the new tangent with its orientation."""


@dataclass
class _Curves:
    number: Ints
    point: Floats  # being corrected
    known: Floats  # (curve, the last accepted and the one before, point and tangent, unknown)
    step: Floats  # from the last accepted point; 0 until there is one
    stride: Floats  # the step that led to it
    orientation: Floats
    tolerance: Floats
    first_length: Floats  # of this step's corrections
    corrections: Floats
    failures: Floats  # in a row

    def take(self, cases: Ints) -> "_Curves":
        return _Curves(*(getattr(self, field.name)[cases] for field in fields(self)))

    @property
    def last(self) -> Floats:
        return self.known[:, 0, 0]

    @property
    def tangent(self) -> Floats:
        return self.known[:, 0, 1]

    def advance(self, equations: Equations) -> None:
        """One correction of each, so that a curve in trouble does not hold up the others."""
        correction, length, ahead, positive = equations.newton(self.point, self.tangent)
        begun, sign = self.step > 0, np.where(positive, 1.0, -1.0)
        self.first_length = np.where(self.corrections == 0, length, self.first_length)
        self.corrections += 1
        self.point += correction * np.minimum(_LONGEST_CORRECTION / length, 1.0)[:, None]
        close = length < np.where(begun, self.tolerance, 0.1 * self.tolerance)
        # The orientation is the same all along a curve, so a change shows a jump to another.
        failed = begun & (~(length < _LONGEST_CORRECTION) | (close & (sign * self.orientation < 0)))
        failed |= self.corrections > np.where(begun, _MOST_CORRECTIONS, _MOST_AT_FIRST)
        failed |= close & (norms(self.point - self.last) < 0.2 * self.step)  # the corrections undid the step
        taken = np.flatnonzero(close & ~failed)
        self.orientation[taken] = sign[taken]
        self._accept(taken, ahead[taken])
        self._shorten(np.flatnonzero(failed))
        anew = np.flatnonzero(close | failed)
        self.point[anew], self.corrections[anew] = self.last[anew] + self.step[anew, None] * self.tangent[anew], 0

    def _accept(self, cases: Ints, tangent: Floats) -> None:
        point, step = self.point[cases], self.step[cases]
        self.known[cases, 1] = self.known[cases, 0]
        self.last[cases], self.tangent[cases], self.stride[cases], self.failures[cases] = point, tangent, step, 0
        growth = np.maximum(np.minimum(np.sqrt(_AIMED_CORRECTION / self.first_length[cases]), 2.5), 0.5)
        reach = 1 + np.where(tangent[:, -1] > 0, _LONGEST_UP, _LONGEST_DOWN) * norms(point)
        self.step[cases] = np.where(step > 0, np.minimum(step * growth, reach), reach)

    def _shorten(self, cases: Ints) -> None:
        """Where that has not helped, the last point was itself astray: it is given up, and more care is taken."""
        self.step[cases] *= 0.4
        self.failures[cases] += 1
        if (back := cases[(self.failures[cases] >= _MOST_FAILURES) & (self.stride[cases] > 0)]).size:
            self.known[back, 0], self.step[back] = self.known[back, 1], 0.4 * self.stride[back]
            self.stride[back], self.tolerance[back] = 0.0, np.maximum(0.3 * self.tolerance[back], 1e-4)


def norms(points: Floats) -> Floats:
    return np.sqrt(np.einsum("li,li->l", points, points))


def follow(equations: Equations, start: Floats, direction: Floats, lowest: float, highest: float) -> Floats:
    """The last point of each curve, once its parameter is above `highest` or falls below `lowest`, or it is lost.

    The parameter first rises or falls as the sign of `direction` says.
    """
    count, ends = len(start), start.copy()
    curves = _Curves(np.arange(count), start.copy(), np.zeros((count, 2, 2, start.shape[1])), *np.zeros((7, count)))
    curves.last[:], curves.tangent[:, -1], curves.tolerance[:] = start, direction, _ON_THE_CURVE
    for _ in range(_EVALUATIONS + _PER_UNKNOWN * start.shape[1]):
        curves.advance(equations)
        parameter = curves.last[:, -1]
        ended = (parameter > highest) | ((parameter < lowest) & (curves.tangent[:, -1] < 0))
        ended |= (curves.step < 1e-4) & (curves.corrections == 0)
        if ended.any():
            ends[curves.number], kept = curves.last, np.flatnonzero(~ended)
            if not kept.size:
                break
            equations, curves = equations.take(kept), curves.take(kept)
    return ends
