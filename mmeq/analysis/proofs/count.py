"""Encloses every equilibrium, face by face, with the interval Newton method of Hansen and Sengupta.

A box is discarded only if it cannot hold an equilibrium. One that the Newton operator maps strictly into itself holds
exactly one zero of the face's cost differences. Affine costs take one step per face, which makes this an enumeration.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mmeq.analysis.distinct import same_point_pairs
from mmeq.analysis.proofs.boxes import Boxes, Budget
from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.analysis.proofs.matrices import has_no_solution, preconditioned, solutions_within
from mmeq.analysis.proofs.parallel_links import PossibleFlows, suits
from mmeq.analysis.proofs.regions import BoxBounds, FeasibleSet, Region
from mmeq.analysis.proofs.ties import is_equilibrium_inside
from mmeq.model import Bools, Floats, Ints

# Widths, as shares of the class's demand.
_NARROW = 1e-5  # from here on a box is inflated a little, in case a side has already collapsed
_SMALL = 1e-8  # where rounding may stop a box from shrinking
_SMALLEST = 1e-9  # such a box is not cut again, but inflated more, so that there is room for its image
_TIGHT, _TIGHT_IF_AFFINE = 1e-11, 3e-7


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
    budget = Budget(problem.cases, most_boxes)
    zeros: list[BoxBounds] = []
    by_costs = suits(problem.routes, problem.model.costs)
    possible = PossibleFlows(feasible, wanted, budget, most_boxes // 3) if by_costs else None
    for region, boxes in feasible.regions(wanted, problem.classes):
        search = _RegionSearch(region, budget)
        budget.branch(boxes if possible is None else possible.within(region, boxes), search.step, region.at_once)
        if search.settled:
            zeros.append(BoxBounds(region, search.zeros()))
    exhaustive = wanted & feasible.known & budget.standing
    nothing = np.zeros((len(problem.rows), problem.model.costs.link_count, 0))
    point, flows, state = [np.zeros(0, dtype=int)], [Interval(nothing)], [np.zeros((problem.rows[-1].stop, 0))]
    judgements = [np.zeros((2, 0), dtype=bool)]
    for view in zeros:
        point.append(view.boxes.point)
        flows.append(joined(view.flows, np.stack))
        state.append(view.states())
        judgements.append(_judge(view, exhaustive))
    points, (possible, certain) = np.concatenate(point), np.hstack(judgements)
    kept = np.flatnonzero(possible)[np.argsort(points[possible], kind="stable")]
    return Roots(points[kept], joined(flows, axis=-1)[..., kept], np.hstack(state)[:, kept], certain[kept], exhaustive)


def _judge(view: BoxBounds, worth_fractions: Bools) -> Bools:
    """Which zeros are possibly, and which certainly, equilibria inside their faces."""
    problem, point = view.region.feasible.problem, view.boxes.point
    judgement = np.stack([view.may_balance(problem.classes), view.is_strict()])
    for case in np.flatnonzero(judgement[0] & ~judgement[1] & worth_fractions[point] & problem.model.costs.affine):
        with suppress(ArithmeticError):
            faces = [own.take(np.array([case])) for own in view.faces]
            judgement[:, case] = is_equilibrium_inside(problem, point[case], faces)
    return judgement


class _RegionSearch:
    def __init__(self, region: Region, budget: Budget) -> None:
        self._region, self._budget = region, budget
        self._classes = region.feasible.problem.classes
        self.settled: list[tuple[Boxes, Interval]] = []  # a tight box around a zero, and a wider one with no other

    def step(self, boxes: Boxes) -> Boxes:
        if not (boxes := boxes.where(BoxBounds(self._region, boxes).may_balance(self._classes))).size:
            return boxes
        if not self._region.owner.size:  # a vertex
            self.settled.append((boxes, boxes.bounds))
            return boxes.take(boxes.point[:0])
        scale = self._region.scale(boxes)
        before = (boxes.widths / scale).max(axis=0)
        room = np.where(before < _SMALLEST, 1.5, 0.0) * boxes.widths + (before < _NARROW) * _TIGHT * scale
        inflated = boxes.with_bounds(Interval(boxes.bounds.lo - room, boxes.bounds.hi + room))
        image, empty, single = self._newton(inflated, scale)
        narrowed = boxes.with_bounds(Interval(np.fmax(boxes.bounds.lo, image.lo), np.fmin(boxes.bounds.hi, image.hi)))
        widths = narrowed.widths / scale
        empty |= (widths < 0).any(axis=0)
        shrinking = widths.max(axis=0) < 0.5 * before
        # With affine costs the first image is as narrow as rounding allows, however close the face is to singular.
        enough = _TIGHT_IF_AFFINE if self._region.feasible.problem.model.costs.affine else _TIGHT
        tight = ((image.hi - image.lo) / scale).max(axis=0) < enough
        settled = ~empty & single & (tight | ((before < _SMALL) & ~shrinking))
        stuck = ~empty & ~settled & ~shrinking & (before < _SMALLEST)
        self._budget.doubt(boxes.point[stuck])
        if settled.any():
            self.settled.append((boxes.with_bounds(image).where(settled), inflated.bounds[:, settled]))
        return narrowed.split(widths, np.where(empty | settled | stuck, 0, 2 - shrinking))

    def zeros(self) -> Boxes:
        """Each zero once: inflated boxes overlap, so two of them may have found the same."""
        parts, wider = zip(*self.settled, strict=True)
        point, face = (np.concatenate([getattr(part, name) for part in parts]) for name in ("point", "face"))
        order = np.lexsort((face, point))
        boxes = Boxes(point, face, joined([part.bounds for part in parts], axis=-1)).take(order)
        key = boxes.point * (face.max() + 1) + boxes.face
        first, second = same_point_pairs(key, key)
        first, second = first[first < second], second[first < second]
        inner, outer = boxes.bounds[:, second], joined(wider, axis=-1)[:, order[first]]
        repeated = second[((inner.lo >= outer.lo) & (inner.hi <= outer.hi)).all(axis=0)]
        return boxes.take(np.setdiff1d(np.arange(boxes.size), repeated))

    def _newton(self, boxes: Boxes, scale: Floats) -> tuple[Interval, Bools, Bools]:
        """Bounds on the zeros in each box, and whether there is certainly none, or certainly just one."""
        middle = Interval(boxes.bounds.middle)
        radius = (boxes.bounds - middle).magnitude
        around, centre = BoxBounds(self._region, boxes), BoxBounds(self._region, boxes.with_bounds(middle))
        residual, usable = centre.residual(self._classes), centre.in_domain
        self._budget.give_up(boxes.point[usable & ~residual.finite.all(axis=0)])  # cutting would never end
        matrix = around.jacobian(self._classes, self._classes)
        matrix, residual = preconditioned(matrix.middle * scale, matrix, residual.only(usable))
        image = middle + solutions_within(matrix, residual, radius).each(lambda end: np.einsum("iil->il", end))
        inside = ((image.lo > boxes.bounds.lo) & (image.hi < boxes.bounds.hi)).all(axis=0)
        return image, has_no_solution(matrix, residual, radius), inside & around.in_domain
