"""Verifies, for many links with one formula, that the weighted Jacobian is positive semidefinite at every flow."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from operator import mul

import numpy as np

from mmeq.analysis.proofs.boxes import Boxes, Budget
from mmeq.analysis.proofs.enclosures import enclose
from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.analysis.proofs.matrices import is_positive
from mmeq.analysis.proofs.structure import common_factors
from mmeq.model import Bools, CostModel, Floats, Ints

_MOST_CORNER_CLASSES = 5
_AT_ONCE = 4096


@dataclass
class LinkCases:
    """A case is a link at a point. It takes the place of the point in `Boxes` and `Budget`."""

    costs: CostModel
    slopes: list[int]  # the nodes of the Jacobian, row by row
    link: Ints
    parameters: Floats
    weights: Floats  # (class, class, case), on each entry; zero leaves it out

    def are_semidefinite(self, most: Floats, homogeneous: bool, most_boxes: int) -> Bools:
        """For all flows from zero to `most`, which is (class, case)."""
        budget = Budget(self.link.size, most_boxes)

        def step(boxes: Boxes) -> Boxes:
            boxes = boxes.where(~self._holds(boxes))
            widths = boxes.widths / (most[:, boxes.point] + 1e-300)
            divisible = widths.max(axis=0) > 0
            budget.give_up(boxes.point[~divisible])
            return boxes.split(widths, 2 * divisible)

        budget.branch(_cover(most, homogeneous), step, _AT_ONCE)
        return budget.standing

    @cached_property
    def _rows(self) -> list[tuple[list[int], list[list[int]]]]:
        return [
            common_factors(self.costs.graph, row) for row in np.reshape(self.slopes, self.weights.shape[:2]).tolist()
        ]

    def _holds(self, boxes: Boxes) -> Bools:
        """Where each row is a common factor times the rest, as with BPR, it is enough to try that factor's two ends.

        The semidefinite matrices are a convex set, and bounding each entry apart would need far smaller boxes.
        """
        graph, classes = self.costs.graph, len(self.weights)
        link, weights = self.link[boxes.point], self.weights.take(boxes.point, axis=-1)
        leaves = {
            "flow": lambda k: boxes.bounds[k],
            "attribute": lambda name: Interval(self.costs.attributes[name][link]),
            "parameter": lambda row: Interval(self.parameters[row][boxes.point]),
        }
        nodes = graph.needed_by(self.slopes)
        bounds = dict(zip(nodes, enclose(graph, nodes, leaves), strict=True))

        def products(factors: list[list[int]]) -> Interval:
            values = [reduce(mul, [bounds[node] for node in own] or [Interval(1.0)]) for own in factors]
            return joined([value.spread_to(link.shape) for value in values], np.stack)

        def weighted(entries: Interval) -> Interval:
            matrix = entries.each(lambda end: end.reshape(weights.shape)) * Interval(weights)
            return matrix.each(lambda end: np.where(weights != 0, end, 0.0))

        holds = is_positive(weighted(products([[node] for node in self.slopes])), strictly=False)
        if 1 < classes <= _MOST_CORNER_CLASSES and any(graph.varies[node] for own, _ in self._rows for node in own):
            common = products([own for own, _ in self._rows])
            rest = weighted(products([factors for _, row in self._rows for factors in row]))
            cases = np.flatnonzero(~holds)
            for corner in product((False, True), repeat=classes):
                ends = np.where(np.array(corner)[:, None], common.hi[:, cases], common.lo[:, cases])
                cases = cases[is_positive(Interval(ends[:, None]) * rest[..., cases], strictly=False)]
            holds[cases] = True
        return holds


def _cover(most: Floats, homogeneous: bool) -> Boxes:
    """Homogeneous slopes, such as BPR's, vanish together at zero flow, where no box could be settled.

    But they keep their proportions along every ray from there, so the far sides of the box stand for all of it.
    """
    if not homogeneous:
        owner = np.arange(most.shape[-1])
        return Boxes(owner, owner, Interval(np.zeros_like(most), most))
    owner, side = np.nonzero(most.T > 0)
    return Boxes(owner, side, Interval(most[:, owner] * (np.arange(len(most))[:, None] == side), most[:, owner]))
