"""What the analysis needs to know of a city at given flows: costs, the sparse Jacobian, and which paths tie."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mmeq.analysis.diagonal_conditions import jacobian_entries
from mmeq.model import Bools, Floats
from mmeq.model.generated.problem import GeneratedProblem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TIE = 1e-10  # of the mean trip cost
_TIE_PER_GAP = 1e3  # used paths differ by far more than the gap, which is a mean
_USED = 1e-13  # of the class's demand


class CostsAtFlows:
    """`problem` has one case."""

    def __init__(self, problem: GeneratedProblem, state: Floats) -> None:
        self.problem, self.case = problem, problem.members[0]
        self.flows = problem.link_flows(state)[..., 0]
        self.demand = problem.total_demand[:, 0]
        self.costs = np.array([self.case.prices(k, self.flows)[0] for k in problem.classes])
        self.trip_cost = (self.flows * self.costs).sum(axis=1) / (self.demand + 1e-300)

    @cached_property
    def jacobian(self) -> csr_array:
        """Rows and columns are those of a state."""
        return self._jacobian_at(self.flows)

    @cached_property
    def flat(self) -> Bools:
        """(class, link): flows that no cost depends on and whose own cost is constant, here and somewhat below."""
        sizes = abs(self.jacobian) + abs(self._jacobian_at(0.99 * self.flows))
        return (sizes.sum(axis=0) + sizes.sum(axis=1) == 0).reshape(self.flows.shape)

    def tied_cycles(self, k: int, used: bool = False, priced_as: int | None = None) -> csr_array:
        """The moves of class k among its cheapest paths, or among those that would be at another class's costs.

        Path flows are not unique, so a tied path counts as `used` if the class uses all its links.
        """
        from mmeq.model.generated.cycles import cycles  # imports scipy

        assignment, payer = self.case.assignments[k], k if priced_as is None else priced_as
        costs = self.costs[payer]
        if used:
            costs = np.where(self.flows[k] > _USED * self.demand[k], costs, np.inf)
        return cycles(assignment.star, assignment.demand, costs, self.slack(payer))

    def slack(self, k: int) -> float:
        """How much dearer than the cheapest a path of class k may be, and still tie."""
        gap = self.case.assignments[k].gap(self.flows[k], self.costs[k])
        return float(max(_TIE, _TIE_PER_GAP * gap) * self.trip_cost[k])

    def joint_moves(self, k: int, scores: Floats) -> list[csr_array]:
        """Moves of many OD pairs at once that are worth trying for a margin, over the links of lowest score."""
        return []

    def _jacobian_at(self, flows: Floats) -> csr_array:
        from scipy.sparse import csr_array

        rows, columns, values = jacobian_entries(self.problem, flows[..., None])
        return csr_array((values[:, 0], (rows, columns)), shape=(flows.size, flows.size))


def link_bounds(matrix: csr_array, links: int) -> Floats:
    """Per link, the least eigenvalue of its own symmetrised block, less its effects on and from other links.

    Rows and columns run over (class, link). No eigenvalue of the symmetrised matrix is below the least of these bounds.
    """
    entries, classes = (0.5 * (matrix + matrix.T)).tocoo(), matrix.shape[0] // links
    link, local = entries.row % links, entries.row % links == entries.col % links
    own = np.zeros((links, classes, classes))
    own[link[local], entries.row[local] // links, entries.col[local] // links] = entries.data[local]
    return np.linalg.eigvalsh(own)[:, 0] - np.bincount(link[~local], np.abs(entries.data[~local]), minlength=links)
