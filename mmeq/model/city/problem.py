"""A batch of city networks behind the seam. The rows of a state are the link flows of each class.

Each lane also remembers the paths of its last answer. They only say where the next one is sought from: costs and gaps
come from the state alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.city.assignment import are_valid
from mmeq.model.city.lane import Lane
from mmeq.model.city.routes import load, shortest_routes
from mmeq.model.city.starts import start_routes
from mmeq.model.model import Model
from mmeq.model.problem import Evaluation, Problem
from mmeq.model.starts import StartSettings

_PROJECTION_GAP = 1e-14
_CARRIED_GAP = 1e-8


@dataclass(eq=False)
class CityProblem(Problem):
    model: Model
    parameters: Floats
    rows: tuple[slice, ...]
    total_demand: Floats
    members: list[Lane]

    @classmethod
    def build(cls, model: Model, parameters: Floats) -> CityProblem:
        links, classes = model.costs.link_count, len(model.classes)
        members: list[Lane] = []
        for lane in range(parameters.shape[-1]):
            repeated = lane and (parameters[:, lane] == parameters[:, lane - 1]).all()
            members.append(members[-1].twin() if repeated else Lane(model, parameters[:, lane : lane + 1]))
        totals = np.array([[lane.assignments[k].demand.sum() for lane in members] for k in range(classes)])
        return cls(model, parameters, tuple(slice(k * links, (k + 1) * links) for k in range(classes)), totals, members)

    def take(self, lanes: Ints) -> CityProblem:
        """A lane that is taken once goes on sharing its paths with this problem."""
        counts = np.bincount(lanes)
        members = [self.members[lane].twin() if counts[lane] > 1 else self.members[lane] for lane in lanes.tolist()]
        return replace(
            self, parameters=self.parameters[:, lanes], total_demand=self.total_demand[:, lanes], members=members
        )

    def starts(self, settings: StartSettings, numbers: Ints) -> Floats:
        empty = np.zeros((len(self.rows), self.model.costs.link_count))
        for lane, number in zip(self.members, numbers.tolist(), strict=True):
            free_costs = np.array([lane.prices(k, empty)[0] for k in self.classes])
            drawn = start_routes(lane.city.roads, free_costs, settings, number)
            for assignment, routes in zip(lane.assignments, drawn, strict=True):
                assignment.follow(routes)
        return self._carried()

    def carry_over(self, previous: CityProblem, state: Floats) -> Floats:
        """Each OD pair keeps its paths and their shares."""
        previous = replace(previous, members=[lane.twin() for lane in previous.members])
        previous.retrace(state, np.full(self.lanes, _CARRIED_GAP))
        for lane, before in zip(self.members, previous.members, strict=True):
            for assignment, old in zip(lane.assignments, before.assignments, strict=True):
                assignment.follow(old.routes)
        return self._carried()

    def link_flows(self, state: Floats) -> Floats:
        return state.reshape(len(self.rows), self.model.costs.link_count, -1)

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        costs, gaps = {k: self._columns() for k in classes}, np.empty((len(classes), self.lanes))
        for number, lane, flows in self._each(state):
            for row, k in enumerate(classes):
                costs[k][:, number] = own = lane.prices(k, flows)[0]
                gaps[row, number] = lane.assignments[k].gap(flows[k], own)
        return Evaluation(state, costs, gaps.max(axis=0))

    def row_costs(self, k: int, state: Floats) -> Floats:
        result = self._columns()
        for number, lane, flows in self._each(state):
            costs = lane.prices(k, flows)[0]
            result[:, number] = costs if are_valid(costs) else np.nan
        return result

    def cheapest(self, k: int, costs: Floats) -> Floats:
        result = self._columns()
        for number, lane in enumerate(self.members):
            own, prices = lane.assignments[k], costs[:, number].copy()
            if are_valid(prices):
                result[:, number] = load(shortest_routes(own.roads, prices), own.demand, prices.size)
        return result

    def metric(self, k: int, state: Floats) -> Floats:
        return np.stack([lane.metric(k, flows) for _, lane, flows in self._each(state)], axis=1)

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        """Exact unless a link's linear cost falls below zero; it then counts as zero, which moves no fixed point."""
        result, metric = self._columns(), np.broadcast_to(metric, flows.shape)
        for number, lane in enumerate(self.members):
            result[:, number] = lane.project(k, flows[:, number], costs[:, number], metric[:, number], _PROJECTION_GAP)
        return result

    def retrace(self, state: Floats, accuracy: Floats) -> None:
        """Make the remembered paths give flows close to the state, where they do not give it already.

        They come from a short projection step, solved to this relative gap, which stays in place at an equilibrium.
        """
        for number, lane, flows in self._each(state):
            for k in self.classes:
                if not lane.carries(k, flows):
                    metric = 2 * len(self.rows) * lane.metric(k, flows)
                    lane.project(k, flows[k], lane.prices(k, flows)[0], metric, accuracy[number])

    def compiled_response(
        self, classes: tuple[int, ...], state: Floats, tolerance: Floats, hold_effects: bool = True
    ) -> Floats:
        result, tolerance = np.empty_like(state), np.broadcast_to(tolerance, self.lanes)
        for number, lane, flows in self._each(state):
            result[:, number] = lane.respond(classes, flows, tolerance[number], hold_effects).ravel()
        return result

    def _each(self, state: Floats) -> Iterator[tuple[int, Lane, Floats]]:
        flows = self.link_flows(state)
        return ((number, lane, flows[:, :, number].copy()) for number, lane in enumerate(self.members))

    def _columns(self) -> Floats:
        return np.full((self.model.costs.link_count, self.lanes), np.nan)

    def _carried(self) -> Floats:
        """The state that the remembered paths give."""
        return np.stack([np.concatenate([own.flows for own in lane.assignments]) for lane in self.members], axis=1)
