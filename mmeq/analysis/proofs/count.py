"""Encloses every equilibrium, face by face, with the interval Newton method of Hansen and Sengupta.

A box is discarded only if it cannot hold an equilibrium. One that the Newton operator maps strictly into itself holds
exactly one zero of the face's cost differences. Affine costs take one step per face, which makes this an enumeration.
"""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.proofs.boxes import Boxes, Budget
from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.analysis.proofs.matrices import has_no_solution, preconditioned, solutions_within
from mmeq.analysis.proofs.regions import FeasibleSet, Region, View
from mmeq.model.arrays import Bools, Floats, Ints

# Widths, as shares of the class's demand.
_SMALL = 1e-6  # from here on a box is inflated, so that there is room for its image
_SMALLEST = 1e-9  # such a box is not cut again
_TIGHT = 1e-11


@dataclass
class Roots:
    """Sorted by point. Those that are not `certain` lie too close to the edge of a face to tell."""

    point: Ints
    flows: Interval  # (class, link, root)
    state: Floats
    certain: Bools
    exhaustive: Bools  # per point: there is no equilibrium but these


def enclose_equilibria(feasible: FeasibleSet, wanted: Bools, most_boxes: int) -> Roots:
    problem = feasible.problem
    budget = Budget(problem.lanes, most_boxes)
    nothing = np.zeros((len(problem.rows), problem.model.costs.link_count, 0))
    point, flows, certain = [np.zeros(0, dtype=int)], [Interval(nothing)], [np.zeros(0, dtype=bool)]
    state = [np.zeros((problem.rows[-1].stop, 0))]
    for region, boxes in feasible.regions(wanted, problem.classes):
        search = _RegionSearch(region, budget)
        budget.branch(boxes, search.step)
        for view in search.zeros:
            point.append(view.boxes.point)
            flows.append(joined(view.flows, np.stack))
            state.append(view.states())
            certain.append(view.is_strict())
    order = np.argsort(np.concatenate(point), kind="stable")
    return Roots(
        np.concatenate(point)[order],
        joined(flows, axis=-1)[..., order],
        np.concatenate(state, axis=-1)[:, order],
        np.concatenate(certain)[order],
        wanted & feasible.known & budget.standing,
    )


class _RegionSearch:
    def __init__(self, region: Region, budget: Budget) -> None:
        self._region, self._budget = region, budget
        self._classes = region.feasible.problem.classes
        self.zeros: list[View] = []  # tight boxes, each with exactly one zero, which may be an equilibrium

    def step(self, boxes: Boxes) -> Boxes:
        boxes = self._possible(boxes)
        if not boxes.size or not self._region.owner.size:
            self._keep(boxes)
            return boxes.take(boxes.point[:0])
        scale = self._region.scale(boxes)
        before = (boxes.widths / scale).max(axis=0)
        small = before < _SMALL
        image, empty, single = self._newton(boxes, np.where(small, 1.5 * boxes.widths + _TIGHT * scale, 0.0), scale)
        narrowed = boxes.with_bounds(Interval(np.fmax(boxes.bounds.lo, image.lo), np.fmin(boxes.bounds.hi, image.hi)))
        widths = narrowed.widths / scale
        empty |= (widths < 0).any(axis=0)
        shrinking = widths.max(axis=0) < 0.5 * before
        tight = ((image.hi - image.lo) / scale).max(axis=0) < _TIGHT
        settled = ~empty & single & (tight | (small & ~shrinking))
        stuck = ~empty & ~settled & ~shrinking & (before < _SMALLEST)
        self._budget.doubt(boxes.point[stuck])
        self._keep(self._possible(boxes.with_bounds(image).where(settled)))
        return narrowed.split(widths, np.where(empty | settled | stuck, 0, 2 - shrinking))

    def _possible(self, boxes: Boxes) -> Boxes:
        return boxes.where(View(self._region, boxes).may_balance(self._classes)) if boxes.size else boxes

    def _keep(self, boxes: Boxes) -> None:
        if boxes.size:
            self.zeros.append(View(self._region, boxes))

    def _newton(self, boxes: Boxes, inflation: Floats, scale: Floats) -> tuple[Interval, Bools, Bools]:
        """Bounds on the zeros in each inflated box, and whether there is certainly none, or certainly just one."""
        middle = Interval(boxes.bounds.middle)
        radius = (boxes.bounds - middle).magnitude + inflation
        around = View(self._region, boxes.with_bounds(middle + Interval(-radius, radius)))
        centre = View(self._region, boxes.with_bounds(middle))
        residual, usable = centre.residual(self._classes), centre.in_domain
        self._budget.give_up(boxes.point[usable & ~residual.finite.all(axis=0)])  # cutting would never end
        matrix = around.jacobian(self._classes, self._classes)
        matrix, residual = preconditioned(matrix.middle * scale, matrix, residual.only(usable))
        step = solutions_within(matrix, residual, radius).each(lambda end: np.einsum("iil->il", end))
        single = (step.magnitude < radius).all(axis=0) & around.in_domain
        return middle + step, has_no_solution(matrix, residual, radius), single
