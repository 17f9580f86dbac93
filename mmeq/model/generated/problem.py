"""The problem of a network whose paths are generated. The rows of a state are the link flows of each class.

Paths only say where an answer is sought from: costs and gaps come from the state alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.formulation import Formulation
from mmeq.model.generated.assignment import are_valid
from mmeq.model.generated.case import Case
from mmeq.model.generated.paths import load, shortest_routes
from mmeq.model.generated.starts import start_routes
from mmeq.model.problem import Evaluation, Flows, Paths, Problem
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths

_PROJECTION_GAP = 1e-14
_CARRIED_GAP = 1e-8


@dataclass(eq=False)
class GeneratedProblem(Problem):
    model: Formulation
    parameters: Floats
    rows: tuple[slice, ...]
    total_demand: Floats
    members: list[Case]

    @classmethod
    def build(cls, model: Formulation, parameters: Floats) -> GeneratedProblem:
        links, classes = model.costs.link_count, len(model.classes)
        members: list[Case] = []
        for case in range(parameters.shape[-1]):
            repeated = case and (parameters[:, case] == parameters[:, case - 1]).all()
            members.append(members[-1].twin() if repeated else Case(model, parameters[:, case : case + 1]))
        totals = np.array([[case.assignments[k].demand.sum() for case in members] for k in range(classes)])
        return cls(model, parameters, tuple(slice(k * links, (k + 1) * links) for k in range(classes)), totals, members)

    def take(self, cases: Ints) -> GeneratedProblem:
        """A case that is taken once goes on sharing its paths with this problem."""
        counts = np.bincount(cases)
        members = [self.members[case].twin() if counts[case] > 1 else self.members[case] for case in cases.tolist()]
        return replace(
            self, parameters=self.parameters[:, cases], total_demand=self.total_demand[:, cases], members=members
        )

    @property
    def least_demand(self) -> Floats:  # type: ignore[override]
        return np.array([[case.least_demand[k] for case in self.members] for k in self.classes])

    @property
    def paths(self) -> Paths:
        return [tuple(own.routes for own in case.assignments) for case in self.members]

    def with_paths(self, paths: Paths) -> GeneratedProblem:
        members = [case.twin() for case in self.members]
        for case, by_class in zip(members, paths or (), strict=False):
            for assignment, routes in zip(case.assignments, by_class, strict=True):
                assignment.follow(routes)
        return replace(self, members=members)

    def starts(self, settings: StartSettings, numbers: Ints) -> Flows:
        empty, paths = np.zeros((len(self.rows), self.model.costs.link_count)), []
        for case, number in zip(self.members, numbers.tolist(), strict=True):
            free_costs = np.array([case.prices(k, empty)[0] for k in self.classes])
            paths.append(start_routes(case.network.stars, free_costs, settings, number))
        return self._loaded(paths)

    def carry_over(self, previous: GeneratedProblem, flows: Flows) -> Flows:
        """Each OD pair keeps its paths and their shares."""
        previous = previous.with_paths(flows.paths)
        previous.retrace(flows.state, np.full(self.cases, _CARRIED_GAP))
        return self._loaded(previous.paths)

    def link_flows(self, state: Floats) -> Floats:
        return state.reshape(len(self.rows), self.model.costs.link_count, -1)

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        costs, gaps = {k: self._columns() for k in classes}, np.empty((len(classes), self.cases))
        for number, case, flows in self._each(state):
            for row, k in enumerate(classes):
                costs[k][:, number] = own = case.prices(k, flows)[0]
                gaps[row, number] = case.assignments[k].gap(flows[k], own)
        return Evaluation(state, costs, gaps.max(axis=0))

    def row_costs(self, k: int, state: Floats) -> Floats:
        result = self._columns()
        for number, case, flows in self._each(state):
            costs = case.prices(k, flows)[0]
            result[:, number] = costs if are_valid(costs) else np.nan
        return result

    def cheapest(self, k: int, costs: Floats) -> Floats:
        result = self._columns()
        for number, case in enumerate(self.members):
            own, prices = case.assignments[k], costs[:, number].copy()
            if are_valid(prices):
                result[:, number] = load(shortest_routes(own.star, prices), own.demand, prices.size)
        return result

    def metric(self, k: int, state: Floats) -> Floats:
        return np.stack([case.metric(k, flows) for _, case, flows in self._each(state)], axis=1)

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        """Exact unless a link's linear cost falls below zero; it then counts as zero, which moves no fixed point."""
        result, metric = self._columns(), np.broadcast_to(metric, flows.shape)
        for number, case in enumerate(self.members):
            result[:, number] = case.project(k, flows[:, number], costs[:, number], metric[:, number], _PROJECTION_GAP)
        return result

    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        from mmeq.model.generated.tied_paths import tied_paths  # imports scipy.sparse

        ((_, case, flows),) = self._each(state)
        classes = enumerate(case.assignments)
        return [tied_paths(own.star, own.demand, case.prices(k, flows)[0], tolerance) for k, own in classes]

    def with_extra_costs(self, extra: Floats) -> GeneratedProblem:
        return replace(self, members=[case.with_extra_costs(extra[..., i]) for i, case in enumerate(self.members)])

    def retrace(self, state: Floats, accuracy: Floats) -> None:
        """Make the working paths give flows close to the state, where they do not give it already.

        They come from a short projection step, solved to this relative gap, which stays in place at an equilibrium.
        """
        for number, case, flows in self._each(state):
            for k in self.classes:
                if not case.carries(k, flows):
                    metric = 2 * len(self.rows) * case.metric(k, flows)
                    case.project(k, flows[k], case.prices(k, flows)[0], metric, accuracy[number])

    def compiled_response(
        self, classes: tuple[int, ...], state: Floats, tolerance: Floats, hold_effects: bool = True
    ) -> Floats:
        result, tolerance = np.empty_like(state), np.broadcast_to(tolerance, self.cases)
        for number, case, flows in self._each(state):
            result[:, number] = case.respond(classes, flows, tolerance[number], hold_effects).ravel()
        return result

    def _each(self, state: Floats) -> Iterator[tuple[int, Case, Floats]]:
        flows = self.link_flows(state)
        return ((number, case, flows[:, :, number].copy()) for number, case in enumerate(self.members))

    def _columns(self) -> Floats:
        return np.full((self.model.costs.link_count, self.cases), np.nan)

    def _loaded(self, paths: Paths) -> Flows:
        members = self.with_paths(paths).members
        return Flows(np.stack([np.concatenate([own.flows for own in case.assignments]) for case in members], 1), paths)
