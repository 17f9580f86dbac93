"""The conditions for equilibrium on the faces of the feasible set, bounded over boxes of their coordinates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from mmeq.analysis.proofs.boxes import Boxes
from mmeq.analysis.proofs.enclosures import Arithmetic, CostBounds, demand_bounds
from mmeq.analysis.proofs.intervals import OPERATIONS, Interval, joined, linear
from mmeq.analysis.proofs.polytope import Faces, all_faces, faces_can_be_listed, whole_polytope
from mmeq.model import Bools, Floats, Ints, consecutive
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.listed.problem import ListedProblem

MOST_FACES = 4096  # that are gone through by default, or for one level of a nested margin


def face_count(routes: Sequence[ChoiceSet]) -> float:
    """Of these classes together, with demand on all pairs; infinite if one has too many to list."""
    if not all(map(faces_can_be_listed, routes)):
        return np.inf
    return prod(sum(faces.count for faces in all_faces(own, (True,) * own.pairs.size)) for own in routes)


class FeasibleSet:
    """The feasible flows of a batch of points."""

    def __init__(self, problem: ListedProblem) -> None:
        self.problem = problem
        self.demand = [
            demand_bounds(problem.model, k, problem.parameters)[routes.pairs] for k, routes in enumerate(problem.routes)
        ]
        self.total_demand = np.stack([trips.hi.sum(axis=0) for trips in self.demand])  # up to rounding
        trips = joined(self.demand)
        self.live: Bools = trips.lo > 0  # (class and pair, point): it has demand
        self.known: Bools = ((self.live & trips.finite) | trips.zero).all(axis=0)  # else nothing can be proven

    def regions(self, wanted: Bools, responding: Sequence[int]) -> Iterator[tuple[Region, Boxes]]:
        """Boxes that cover every face of the classes `responding`, with the others anywhere; low dimensions first."""
        points = np.flatnonzero(wanted & self.known)
        ends = np.cumsum([routes.pairs.size for routes in self.problem.routes])
        while points.size:
            live = self.live[:, points[0]]
            alike = (self.live[:, points] == live[:, None]).all(axis=0)
            choices = [
                all_faces(routes, tuple(pairs)) if k in responding else (whole_polytope(routes, tuple(pairs)),)
                for k, (routes, pairs) in enumerate(zip(self.problem.routes, np.split(live, ends), strict=False))
            ]
            for faces in sorted(product(*choices), key=lambda faces: sum(own.dimension for own in faces)):
                region = Region(self, faces)
                size = max(region.at_once // prod(own.count for own in faces), 1)
                for first in range(0, alike.sum(), size):
                    yield region, region.cover(points[alike][first : first + size])
            points = points[~alike]


@dataclass(frozen=True, eq=False)
class Region:
    """All combinations of a face for each class, among faces of given dimensions."""

    feasible: FeasibleSet
    faces: tuple[Faces, ...]

    @cached_property
    def rows(self) -> list[slice]:
        """The coordinates of each class."""
        return consecutive(own.dimension for own in self.faces)

    @cached_property
    def owner(self) -> Ints:
        """The class of each coordinate."""
        return np.repeat(np.arange(len(self.faces)), [own.dimension for own in self.faces])

    @cached_property
    def at_once(self) -> int:
        """How many boxes to examine together: enough to hide Python's overhead, and few enough for the memory."""
        links = self.feasible.problem.model.costs.link_count
        entries = sum(own.entries for own in self.faces) + (len(self.faces) + self.owner.size) ** 2 * (links + 8)
        return int(np.clip(2**21 // entries, 16, 8192))

    def scale(self, boxes: Boxes) -> Floats:
        return self.feasible.total_demand[self.owner].take(boxes.point, axis=-1)

    def cover(self, points: Ints) -> Boxes:
        count = prod(own.count for own in self.faces)
        point, face = np.repeat(points, count), np.tile(np.arange(count), points.size)
        lo, hi = [], []
        for own, trips, number in zip(self.faces, self.feasible.demand, self.face_numbers(face), strict=True):
            most = trips.hi.take(point, axis=-1) * (1 + 1e-12)
            lo.append((own.least.take(number, axis=-1) * most).sum(axis=1))
            hi.append((own.most.take(number, axis=-1) * most).sum(axis=1))
        return Boxes(point, face, Interval(np.concatenate(lo), np.concatenate(hi)))

    def face_numbers(self, face: Ints) -> tuple[Ints, ...]:
        return np.unravel_index(face, [own.count for own in self.faces])


class BoxBounds:
    """What can be said of all the feasible flows in each of some boxes.

    A box may stick out of the feasible set, where formulas need not be defined. Nonlinear costs are therefore bounded
    only over its *domain*: the convex part in which link flows lie between zero and the class's demand.
    """

    def __init__(self, region: Region, boxes: Boxes, arithmetic: Arithmetic = OPERATIONS) -> None:
        self.region, self.boxes, self._arithmetic = region, boxes, arithmetic
        self._problem = region.feasible.problem
        self._excess: dict[tuple[int, ...], list[Interval]] = {}
        numbers = region.face_numbers(boxes.face)
        self.faces = [own.take(number) for own, number in zip(region.faces, numbers, strict=True)]
        self._inputs = [
            joined([trips.each(lambda end: end.take(boxes.point, axis=-1)), boxes.bounds[rows]])
            for trips, rows in zip(region.feasible.demand, region.rows, strict=True)
        ]

    @cached_property
    def flows(self) -> list[Interval]:
        return [linear(own.link_flows, inputs) for own, inputs in zip(self.faces, self._inputs, strict=True)]

    @cached_property
    def _ceiling(self) -> Floats:
        return self.region.feasible.total_demand.take(self.boxes.point, axis=-1) * (1 + 1e-9)

    @property
    def in_domain(self) -> Bools:
        if self._problem.model.costs.affine:
            return np.ones(self.boxes.size, dtype=bool)
        flows = joined(self.flows, np.stack)
        return ((flows.lo >= 0) & (flows.hi <= self._ceiling[:, None])).all(axis=(0, 1))

    @cached_property
    def bounds(self) -> CostBounds:
        costs, flows = self._problem.model.costs, self.flows
        if not costs.affine:
            flows = [
                Interval(*(np.minimum(np.maximum(end, 0.0), top) for end in own.ends))
                for own, top in zip(flows, self._ceiling, strict=True)
            ]
        return CostBounds(costs, flows, self._problem.parameters.take(self.boxes.point, axis=-1), self._arithmetic)

    @cached_property
    def slack(self) -> list[Interval]:
        return [linear(own.slack, inputs) for own, inputs in zip(self.faces, self._inputs, strict=True)]

    def excess(self, classes: Sequence[int]) -> list[Interval]:
        """Per class, the cost of each detour."""
        if (key := tuple(classes)) not in self._excess:
            costs = zip(classes, self.bounds.costs(classes), strict=True)
            self._excess[key] = [linear(self.faces[k].detours, own) for k, own in costs]
        return self._excess[key]

    def residual(self, classes: Sequence[int]) -> Interval:
        """The differences in cost along the coordinates, which are zero at an equilibrium inside the face."""
        costs = self.bounds.costs(classes)
        return joined([linear(self.faces[k].moves, own) for k, own in zip(classes, costs, strict=True)])

    def may_balance(self, classes: Sequence[int]) -> Bools:
        """False where no flows are feasible with these classes at equilibrium on their faces."""
        never = np.zeros(self.boxes.size, dtype=bool)
        for k, own in enumerate(self.faces):
            if own.dimension:
                never |= (self.slack[k].hi < 0).any(axis=0)
        for k, excess in zip(classes, self.excess(classes), strict=True):
            never |= ((excess.hi < 0) | ((excess.lo > 0) & self.faces[k].used)).any(axis=0)
        return ~never

    def is_strict(self) -> Bools:
        """Whether all flows lie strictly inside their faces, and all unused paths are strictly dearer."""
        strict = np.ones(self.boxes.size, dtype=bool)
        for k, (own, excess) in enumerate(zip(self.faces, self.excess(self._problem.classes), strict=True)):
            strict &= ((self.slack[k].lo > 0) | ~own.slack.any(axis=1)).all(axis=0)
            strict &= (((excess.lo > 0) | own.used) & excess.finite).all(axis=0)
        return strict

    def jacobian(self, rows: Sequence[int], columns: Sequence[int], floored: Sequence[int] = ()) -> Interval:
        """The slopes of the residuals of some classes along the coordinates of others.

        For the classes `floored`, each link's slope in its own flow is at its least, which is the worst case for
        monotonicity.
        """
        rows, columns = ([k for k in classes if self.faces[k].dimension] for classes in (rows, columns))
        blocks = self.bounds.jacobian(rows, columns)

        def block(k: int, j: int) -> Interval:
            left, right = self.faces[k].moves, self.faces[j].moves
            shape = (len(left), len(right), self.boxes.size)
            total = None
            for to, source, slopes in blocks[k, j]:
                weights = left[:, None, to] * right[:, source]
                values = Interval(slopes.lo) if k == j and k in floored and to is source else slopes
                part = linear(weights.reshape(shape[0] * shape[1], *weights.shape[2:]), values)
                total = part if total is None else total + part
            return Interval(np.zeros(shape)) if total is None else total.each(lambda end: end.reshape(shape))

        return joined([joined([block(k, j) for j in columns], axis=1) for k in rows])

    def states(self) -> Floats:
        """Feasible path flows, with the link flows of the middle of each box if those are feasible."""
        problem = self._problem.take(self.boxes.point)
        parts = []
        for own, inputs, routes, trips in zip(self.faces, self._inputs, problem.routes, problem.demand, strict=True):
            flows = (own.path_flows * inputs.middle).sum(axis=1)
            if len(routes.basis) < len(routes.moves):
                _remove_negatives(routes, flows)
            flows = np.maximum(flows, 0.0)
            parts.append(flows * (trips / (routes.pair_totals(flows) + 1e-300))[routes.pair_of_path])
        return np.concatenate(parts)


def _remove_negatives(routes: ChoiceSet, flows: Floats) -> None:
    for case in np.flatnonzero((flows < 0).any(axis=0)):
        flows[:, case] = routes.with_sums(routes.sums @ flows[:, case])
