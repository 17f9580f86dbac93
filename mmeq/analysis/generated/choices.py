"""The backend of generated paths with elastic demand or mode choice: the same, on the extended network.

Besides the moves between paths, flows can move from one alternative of an OD pair to another.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from mmeq.analysis.backend import Backend
from mmeq.analysis.equilibria import Equilibria, Level, Margin
from mmeq.analysis.generated.backend import GeneratedBackend
from mmeq.analysis.generated.costs_at_flows import CostsAtFlows, link_bounds
from mmeq.analysis.generated.linearisation import UNDECIDED, Linearisation
from mmeq.analysis.generated.margins import MOST_DIRECTIONS, Moves, feasible_moves
from mmeq.analysis.generated.spans import span_of
from mmeq.analysis.generated.stability import MOST_DIMENSIONS, linearise
from mmeq.analysis.stability import Spectrum
from mmeq.model import Bools, Floats
from mmeq.model.extension import ExtendedModel
from mmeq.model.generated.choices import ExtendedProblem
from mmeq.model.generated.paths import shortest_routes

_JOINT_MOVES = 16
_CLEAR_OF_ZERO = 1e-7


def _on_extended(problem: ExtendedProblem, k: int, moves: csr_array) -> csr_array:
    extension = problem.model.extension
    parts = moves.data, moves.indices.astype(np.int64) + extension.layer[k].start, moves.indptr
    return csr_array(parts, shape=(moves.shape[0], extension.link_count))


def _shifts(problem: ExtendedProblem, g: int, costs: Any, wanted: Bools, weights: Floats) -> tuple[csr_array, Floats]:
    """Moves to each `wanted` (alternative, pair) from the one of most weight, on the paths cheapest at (class) costs.

    With the demand of the pair of each.
    """
    extension, pairs, (alternatives, count) = problem.model.extension, problem.pairs[g], wanted.shape
    entries = np.arange(wanted.size)
    rows, columns = [entries], [extension.alternatives[g].start + entries]
    for number, k in enumerate(pairs.group.classes):
        routes = shortest_routes(problem.members[0].assignments[k].star, costs[k])
        rows.append(np.repeat(number * count + pairs.of_class[number], np.diff(routes.first_link)))
        columns.append(extension.layer[k].start + routes.links.astype(np.int64))
    places = np.concatenate(rows), np.concatenate(columns)
    ways = csr_array((np.ones(places[0].size), places), shape=(wanted.size, extension.link_count))
    reference = np.where(wanted, weights, -1.0).argmax(axis=0)
    alternative, pair = np.nonzero(wanted & (np.arange(alternatives)[:, None] != reference))
    return csr_array(ways[alternative * count + pair] - ways[reference[pair] * count + pair]), problem.demand[g][
        pair, 0
    ]


class ExtendedCostsAtFlows(CostsAtFlows):
    """Its classes are the groups, and `costs` has only the real links."""

    def __init__(self, problem: Any, state: Floats) -> None:
        self.problem, self._extension = problem, problem.model.extension
        self._view: ExtendedProblem = problem
        self.fixed = CostsAtFlows(*problem.at_fixed_trips(state))
        self.flows, self.demand = problem.link_flows(state)[..., 0], problem.total_demand[:, 0]
        self.costs = np.zeros((len(self.flows), self._extension.real))
        for own, costs in zip(self._extension.by_class(self.costs), self.fixed.costs, strict=True):
            own[:] = costs
        self.trip_cost = (self.flows[:, : self._extension.real] * self.costs).sum(axis=1) / (self.demand + 1e-300)

    def tied_cycles(self, k: int, used: bool = False, priced_as: int | None = None) -> csr_array:
        payer = None if priced_as is None else self._extension.choosers[priced_as].classes[0]
        classes = self._extension.choosers[k].classes
        parts = [_on_extended(self._view, j, self.fixed.tied_cycles(j, used, payer)) for j in classes]
        if self._extension.choosers[k].choice and priced_as is None:
            trips, excess = self._alternatives[k]
            parts.append(_shifts(self._view, k, self.fixed.costs, excess[int(used)], trips)[0])
        return csr_array(vstack(parts))

    @cached_property
    def _alternatives(self) -> dict[int, tuple[Floats, tuple[Bools, Bools]]]:
        """Per group with a choice, the trips; and the alternatives that tie, and those that are used."""
        extension, flows, found = self._extension, self.flows[..., None], {}
        costs, slopes = self._view.finite_slopes(flows, self._view.classes)
        for g, pairs in enumerate(self._view.pairs):
            if pairs.group.choice:
                assignments = self.fixed.case.assignments
                least = pairs.od_costs(
                    [assignments[k].searched(self.fixed.costs[k]).least for k in pairs.group.classes]
                )
                level, trips = extension.trip_cost(g, flows[g], costs[g]), extension.trips(g, flows[g])[..., 0]
                apart = extension.left_out(g, flows[g], costs[g], slopes["local", g, g], least)[..., 0]
                found[g] = trips, ((apart <= 1e-10 * level) & (trips.sum(axis=0) > 0), (apart == 0) & (trips > 0))
        return found

    def joint_moves(self, k: int, scores: Floats) -> list[csr_array]:
        """All pairs that use a suspect link change their choice together, which is far softer than each by itself."""
        if not self._extension.choosers[k].choice:
            return []
        trips = self._extension.trips(k, self.flows[k, :, None])[..., 0]
        wanted = self._extension.choosers[k].offered & (trips.sum(axis=0) > 0)
        moves = _shifts(self._view, k, self.fixed.costs, wanted, np.zeros(trips.shape))[0]
        softness = 1 / (
            abs(moves[:, self._extension.real :])
            @ self.jacobian.diagonal().reshape(self.flows.shape)[k, self._extension.real :]
        )
        real = scores[: self._extension.real]
        suspects = np.argsort(np.where(abs(moves).sum(axis=0)[: real.size] > 0, real, np.inf))[:_JOINT_MOVES]
        weights = np.vstack([moves[:, suspects].T.toarray(), np.ones(softness.size)]) * softness
        joint = csr_array(csr_array(weights) @ moves)
        return [csr_array(diags_array(1 / (abs(joint).max(axis=1).toarray().ravel() + 1e-300)) @ joint)]

    def rises_everywhere(self) -> bool:
        """Whether no real cost falls in any direction, and they rise on all links between tied paths.

        The inverse demand rises too, so the Jacobian is then positive definite along all moves, however many.
        """
        fixed, links = self.fixed, self.fixed.flows.shape[1]
        slopes, classes = fixed.jacobian.diagonal(), range(len(fixed.flows))
        is_open = np.concatenate([own.allowed for own in self.problem.model.classes])
        moving = np.concatenate([np.bincount(fixed.tied_cycles(k).indices, minlength=links) > 0 for k in classes])
        sizes = diags_array(1.0 * is_open) @ abs(fixed.jacobian) @ diags_array(1.0 * is_open)
        moving |= sizes.sum(axis=0) + sizes.sum(axis=1) != 0
        if not (slopes[moving] > 0).all():
            return False
        unit = diags_array(moving / np.sqrt(np.where(moving, slopes, 1.0)))
        scaled = csr_array(unit @ fixed.jacobian @ unit + diags_array(1.0 * ~moving))
        return bool(link_bounds(scaled, links).min() > _CLEAR_OF_ZERO)


class GeneratedChoiceBackend(GeneratedBackend):
    costs_at = ExtendedCostsAtFlows

    def __init__(self, model: ExtendedModel) -> None:
        super().__init__(model)
        self._extension = model.extension
        self.solve_effort, self.point_effort = 2 * self.solve_effort, 2 * self.point_effort

    def margin(self, problem: Any, level: Level, equilibria: Equilibria) -> Margin:
        found = super().margin(problem.extended, level, equilibria)
        return replace(found, witness=np.stack(self._extension.by_class(found.witness)))

    def gap_within(self, problem: Any, state: Floats, bound: Floats, rivals: list[Floats]) -> Bools:
        return Backend.gap_within(self, problem, state, bound, rivals)

    def state_with(self, problem: Any, flows: Floats, gap: Floats) -> tuple[Floats, Floats]:
        if not problem.cases:
            return np.zeros((problem.rows[-1].stop, 0)), np.zeros(0)
        return problem.state_with(np.moveaxis(flows, 0, -1)), gap.astype(float)

    def _linearised(self, point: Any, state: Floats) -> Linearisation:
        at = ExtendedCostsAtFlows(point.extended, state)
        if at.rises_everywhere():
            return Linearisation(Spectrum(True, False, True, False, 1))
        shifts = sum(group.offered.sum() - group.offered.shape[1] for group in self._extension.choosers)
        return UNDECIDED if shifts > MOST_DIMENSIONS else linearise(at)

    def _moves_of(self, point: Any, k: int) -> Moves:
        group, demand = self._extension.choosers[k], point.demand[k][:, 0]
        assignments = point.model.as_given.problem(point.parameters).members[0].assignments  # with all their demand
        parts = [_on_extended(point, j, feasible_moves(assignments[j]).cycles) for j in group.classes]
        if group.choice:
            costs = np.ones((len(assignments), self._extension.base.link_count))
            moves, sizes = _shifts(point, k, costs, group.offered & (demand > 0), np.zeros(group.offered.shape))
            parts.append(moves[np.argsort(-sizes, kind="stable")[:MOST_DIMENSIONS]])
        cycles = csr_array(vstack(parts))
        return Moves(cycles, span_of(cycles, MOST_DIRECTIONS))

    def _with_demand(self, point: Any, k: int) -> Bools:
        return point.demand[k][:, 0] > 0
