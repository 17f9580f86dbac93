"""Narrows down the equilibria on parallel links by branching on what each class pays, in place of on its flows.

Given the least cost u_k of each class, the links have nothing more to do with one another. Each class that uses a link
pays u_k there, which bounds its load, and those loads are linear equations for the link's flows. So a box of costs
bounds the flows on each link for each set of users, and a face stays possible only if its links can add up to the
demand. The boxes have one side for each class, however many links there are, and all faces share them.
"""

from collections.abc import Sequence

import numpy as np

from mmeq.analysis.proofs.boxes import Boxes, Budget
from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.analysis.proofs.link_flows import ParallelLinks
from mmeq.analysis.proofs.loads import has_loads
from mmeq.analysis.proofs.regions import FeasibleSet, Region
from mmeq.analysis.proofs.secants import close_in
from mmeq.model import Bools, CostModel, Ints
from mmeq.model.listed.choice_set import ChoiceSet

_LEAST_DIMENSIONS = 5  # below, cutting the flows is quicker
_MOST_CLASSES = 6  # every set of them is tabulated
_NARROW = 0.05  # of a class's demand: from here on secants do better
_MOST_TRIALS = 1 << 19  # pairs of a box and a face


_Faces = dict[tuple[int, ...], list[Interval]]  # by the users of each link, boxes of (link, class) flows


def suits(routes: Sequence[ChoiceSet], costs: CostModel) -> bool:
    parallel = all(own.pairs.size == 1 and (own.incidence.sum(axis=0) == 1).all() for own in routes)
    large = sum(len(own.moves) for own in routes) >= _LEAST_DIMENSIONS
    return parallel and large and len(routes) <= _MOST_CLASSES and not costs.affine and has_loads(costs)


class PossibleFlows:
    """For some points, the faces that may hold an equilibrium, each with bounds on its link flows."""

    def __init__(self, feasible: FeasibleSet, wanted: Bools, budget: Budget, most_boxes: int) -> None:
        self._faces: dict[int, _Faces] = {}
        for point in np.flatnonzero(wanted & feasible.known).tolist():
            links = ParallelLinks(feasible, point)
            if links.are_bounded:
                self._faces[point], spent = _narrow_down(links, most_boxes)
                budget.spend(point, spent)

    def within(self, region: Region, boxes: Boxes) -> Boxes:
        """What is left of boxes that cover whole faces."""
        numbers = region.face_numbers(boxes.face)
        uses = [own.link_flows[..., number].any(axis=1) for own, number in zip(region.faces, numbers, strict=True)]
        users = np.tensordot(1 << np.arange(len(uses)), uses, 1).T.tolist()
        cases, bounds = [], [boxes.bounds[:, :0]]
        for case, point in enumerate(boxes.point.tolist()):
            if point not in self._faces:
                cases.append(case)
                bounds.append(boxes.bounds[:, [case]])
                continue
            for flows in self._faces[point].get(tuple(users[case]), ()):
                # A coordinate is the flow on the link that its move leads to.
                moves = [own.moves[..., number[case]] for own, number in zip(region.faces, numbers, strict=True)]
                cases.append(case)
                bounds.append(flows[np.vstack(moves).argmax(axis=1), region.owner, None])
        return boxes.take(np.array(cases, dtype=int)).with_bounds(joined(bounds, axis=1))


def _narrow_down(links: ParallelLinks, most_boxes: int) -> tuple[_Faces, int]:
    """With the boxes spent: at most so many of costs, and as many of loads. A trial is a face in a box of costs."""
    users, demand, classes = links.faces, links.demand, len(links.level_counts)
    lower, upper = np.zeros((classes, 1), dtype=int), links.level_counts[:, None] - 1
    face: Ints = np.arange(users.shape[1])
    box, spent = np.zeros_like(face), 0
    last_faces, last_flows = [], []
    while face.size:
        spent += lower.shape[1]
        on_links = [link.bound(lower, upper) for link in links.each]
        for own, (_, possible) in zip(users, on_links, strict=True):
            kept = possible[own[face], box]
            face, box = face[kept], box[kept]
        parts = [sums[own[face], : 2 * classes, box] for own, (sums, _) in zip(users, on_links, strict=True)]
        spare = links.totals - sum(parts[1:], parts[0])
        kept = ~((spare.lo > 0) | (spare.hi < 0)).any(axis=1)
        face, box = face[kept], box[kept]
        flows = _adding_up([part[kept, :classes] for part in parts], demand)
        ended = (flows.hi - flows.lo <= _NARROW * demand.hi).all(axis=(1, 2)) | ((upper - lower).max(axis=0) < 2)[box]
        if spent + 2 * np.unique(box[~ended]).size > most_boxes or np.count_nonzero(~ended) > _MOST_TRIALS:
            ended[:] = True
        last_faces.append(face[ended])
        loads = [sums[own[face[ended]], -classes:, box[ended]] for own, (sums, _) in zip(users, on_links, strict=True)]
        last_flows.append(joined([flows[ended], joined(loads, np.stack, axis=1)], np.stack, axis=1))
        cut, box = np.unique(box[~ended], return_inverse=True)
        lower, upper = _halves(lower[:, cut], upper[:, cut])
        face, box = np.tile(face[~ended], 2), np.concatenate([box, box + cut.size])
    face, bounds, more = close_in(links, *_merged(np.concatenate(last_faces), joined(last_flows)), most_boxes)
    face, flows = _merged(face, bounds[:, 0])
    found: _Faces = {}
    for number, own in enumerate(users[:, face].T.tolist()):
        found.setdefault(tuple(own), []).append(flows[number])
    return found, spent + more


def _merged(face: Ints, bounds: Interval) -> tuple[Ints, Interval]:
    hulls = [(own, hull[None]) for own in np.unique(face).tolist() for hull in _hulls(bounds[face == own])]
    return np.array([own for own, _ in hulls], dtype=int), joined([bounds[:0], *(hull for _, hull in hulls)])


def _hulls(flows: Interval) -> list[Interval]:
    """Boxes that hold all of these and do not meet: they are parted wherever some flow has a gap."""
    hulls, pending = [], [flows]
    while pending:
        some = pending.pop()
        lo, hi = (end.reshape(len(end), -1) for end in (some.lo, some.hi))
        order = lo.argsort(axis=0)
        gaps = np.take_along_axis(lo, order, 0)[1:] > np.maximum.accumulate(np.take_along_axis(hi, order, 0))[:-1]
        if gaps.any():
            side = gaps.sum(axis=0).argmax()
            pending += [some[part] for part in np.split(order[:, side], 1 + np.flatnonzero(gaps[:, side]))]
        else:
            hulls.append(Interval(some.lo.min(axis=0), some.hi.max(axis=0)))
    return hulls


def _adding_up(flows: list[Interval], demand: Interval) -> Interval:
    """(trial, link, class): each link's bounds, narrowed to what the others leave of the demand."""
    own = joined(flows, np.stack, axis=1)
    others = [flows[:link] + flows[link + 1 :] for link in range(len(flows))]
    left = joined([demand - sum(rest[1:], rest[0]) for rest in others], np.stack, axis=1)
    return Interval(np.fmax(own.lo, left.lo), np.fmin(own.hi, left.hi))


def _halves(lower: Ints, upper: Ints) -> tuple[Ints, Ints]:
    """All first halves and then all second ones, cut across the side with most levels."""
    side = np.arange(len(lower))[:, None] == (upper - lower).argmax(axis=0)
    middle = (lower + upper) // 2
    return np.hstack([lower, np.where(side, middle, lower)]), np.hstack([np.where(side, middle, upper), upper])
