"""Branch and bound for many points at once: the boxes, and the one loop that works through them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mmeq.analysis.proofs.intervals import Interval
from mmeq.model import Bools, Floats, Ints

_CUT = 0.4871  # not a half: in a symmetric model that is where the equilibrium lies


@dataclass(frozen=True)
class Boxes:
    """One box a case, sorted by point."""

    point: Ints
    face: Ints
    bounds: Interval  # (coordinate, case)

    @property
    def size(self) -> int:
        return self.point.size

    @property
    def widths(self) -> Floats:
        return self.bounds.hi - self.bounds.lo

    def take(self, cases: Ints) -> Boxes:
        return Boxes(self.point[cases], self.face[cases], self.bounds.each(lambda end: end.take(cases, axis=-1)))

    def where(self, kept: Bools) -> Boxes:
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def with_bounds(self, bounds: Interval) -> Boxes:
        return replace(self, bounds=bounds)

    def split(self, score: Floats, copies: Ints) -> Boxes:
        """Drop, keep or cut each box (0, 1 or 2 `copies`), the last across its coordinate of highest score."""
        cases = np.repeat(np.arange(self.size), copies)
        parts = self.take(cases)
        lo, hi = parts.bounds.lo.copy(), parts.bounds.hi
        if (first := np.flatnonzero(cases[1:] == cases[:-1])).size:
            axis = score[:, cases[first]].argmax(axis=0)
            hi[axis, first] = lo[axis, first + 1] = lo[axis, first] + _CUT * (hi[axis, first] - lo[axis, first])
        return parts.with_bounds(Interval(lo, hi))


class Budget:
    """The boxes that each point may still examine for one statement."""

    def __init__(self, points: int, boxes: int) -> None:
        self._left = np.full(points, boxes)
        self._doubted = np.zeros(points, dtype=bool)

    @property
    def standing(self) -> Bools:
        """Where every box so far has been settled."""
        return (self._left >= 0) & ~self._doubted

    def spend(self, point: int, boxes: int) -> None:
        self._left[point] -= boxes

    def doubt(self, points: Ints) -> None:
        """A box of these points is left unsettled, but their others may still show something."""
        self._doubted[points] = True

    def give_up(self, points: Ints) -> None:
        self._left[points] = -1

    def branch(self, boxes: Boxes, step: Callable[[Boxes], Boxes], at_once: int) -> None:
        """Apply `step`, which returns what it could not settle, until nothing is left.

        A point's boxes are parted only if they alone are too many, so its outcome does not depend on other points.
        """
        pending = [boxes]
        while pending:
            boxes = pending.pop()
            if not boxes.size:
                continue
            first, last, half = boxes.point[0], boxes.point[-1], boxes.size // 2
            if boxes.size > at_once:
                early = (
                    np.arange(boxes.size) < half if first == last else boxes.point <= min(boxes.point[half], last - 1)
                )
                pending += [boxes.where(~early), boxes.where(early)]
                continue
            self._left[first : last + 1] -= np.bincount(boxes.point - first)
            if (boxes := boxes.where(self._left[boxes.point] >= 0)).size:
                pending.append(step(boxes))
