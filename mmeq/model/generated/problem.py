"""The problem of a network whose paths are generated. The rows of a state are the link flows of each class.

Paths only say where an answer is sought from: costs and gaps come from the state alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.formulation import Formulation
from mmeq.model.generated.assignment import are_valid
from mmeq.model.generated.case import Case
from mmeq.model.generated.distances import is_worth_threads
from mmeq.model.generated.paths import GeneratedPaths, load, shortest_routes
from mmeq.model.generated.starts import start_routes
from mmeq.model.generated.threads import share
from mmeq.model.problem import Evaluation, Flows, Paths, Problem
from mmeq.model.starts import StartSettings
from mmeq.model.tied_paths import TiedPaths

Result = TypeVar("Result")

PROJECTION_GAP = 1e-14
CARRIED_GAP = 1e-8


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
        def routes(position: int, case: Case, empty: Floats) -> list[GeneratedPaths]:
            free_costs = np.array([case.prices(k, empty)[0] for k in self.classes])
            return start_routes(case.network.stars, free_costs, settings, int(numbers[position]))

        return self._loaded(self._in_each(routes, np.zeros((self.rows[-1].stop, self.cases))))

    def carry_over(self, previous: GeneratedProblem, flows: Flows) -> Flows:
        """Each OD pair keeps its paths and their shares."""
        previous = previous.with_paths(flows.paths)
        previous.retrace(flows.state, np.full(self.cases, CARRIED_GAP))
        return self._loaded(previous.paths)

    def link_flows(self, state: Floats) -> Floats:
        return state.reshape(len(self.rows), self.model.costs.link_count, -1)

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        costs, gaps = {k: self._columns() for k in classes}, np.empty((len(classes), self.cases))

        def fill(number: int, case: Case, flows: Floats) -> None:
            for row, k in enumerate(classes):
                costs[k][:, number] = own = case.prices(k, flows)[0]
                gaps[row, number] = case.assignments[k].gap(flows[k], own)

        self._in_each(fill, state)
        return Evaluation(state, costs, gaps.max(axis=0))

    def row_costs(self, k: int, state: Floats) -> Floats:
        costs = self._in_each(lambda _, case, flows: case.prices(k, flows)[0], state)
        return np.stack([own if are_valid(own) else np.full_like(own, np.nan) for own in costs], axis=1)

    def cheapest(self, k: int, costs: Floats) -> Floats:
        result = self._columns()
        for number, case in enumerate(self.members):
            own, prices = case.assignments[k], costs[:, number].copy()
            if are_valid(prices):
                result[:, number] = load(shortest_routes(own.star, prices), own.demand, prices.size)
        return result

    def cheapest_paths(self, k: int, costs: Floats) -> Any:
        from scipy.sparse import csc_array  # slow to import

        star = self.members[0].assignments[k].star
        routes = shortest_routes(star, np.ascontiguousarray(costs))
        table = csc_array((np.ones(routes.links.size), routes.links, routes.first_link), (costs.size, star.pairs.size))
        return table[:, np.argsort(star.pairs)]

    def metric(self, k: int, state: Floats) -> Floats:
        return np.stack(self._in_each(lambda _, case, flows: case.metric(k, flows), state), axis=1)

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        """Exact unless a link's linear cost falls below zero; it then counts as zero, which moves no fixed point."""
        result, metric = self._columns(), np.broadcast_to(metric, flows.shape)
        for number, case in enumerate(self.members):
            result[:, number] = case.project(k, flows[:, number], costs[:, number], metric[:, number], PROJECTION_GAP)
        return result

    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        from mmeq.model.generated.tied_paths import tied_paths  # imports scipy.sparse

        (case,), flows = self.members, self.link_flows(state)[..., 0]
        classes = enumerate(case.assignments)
        return [tied_paths(own.star, own.demand, case.prices(k, flows)[0], tolerance) for k, own in classes]

    def with_extra_costs(self, extra: Floats) -> GeneratedProblem:
        return replace(self, members=[case.with_extra_costs(extra[..., i]) for i, case in enumerate(self.members)])

    def retrace(self, state: Floats, accuracy: Floats) -> None:
        """Make the working paths give flows close to the state, where they do not give it already.

        They come from a short projection step, solved to this relative gap, which stays in place at an equilibrium.
        """

        def retrace(number: int, case: Case, flows: Floats) -> None:
            for k in self.classes:
                if not case.carries(k, flows):
                    metric = 2 * len(self.rows) * case.metric(k, flows)
                    case.project(k, flows[k], case.prices(k, flows)[0], metric, accuracy[number])

        self._in_each(retrace, state)

    def compiled_response(
        self, classes: tuple[int, ...], state: Floats, tolerance: Floats, hold_effects: bool = True
    ) -> Floats:
        result, tolerance = np.empty_like(state), np.broadcast_to(tolerance, self.cases)

        def respond(number: int, case: Case, flows: Floats) -> None:
            result[:, number] = case.respond(classes, flows, tolerance[number], hold_effects).ravel()

        self._in_each(respond, state)
        return result

    @property
    def is_worth_threads(self) -> bool:
        stars = (star for case in self.members[:1] for star in case.network.stars)
        return any(is_worth_threads(star.origins.size, star.tail.size) for star in stars)

    def _in_each(self, work: Callable[[int, Case, Floats], Result], state: Floats) -> list[Result]:
        """`work` is given the number of a case, the case and its (class, link) flows."""
        flows, members = self.link_flows(state), self.members
        return share(lambda i: work(i, members[i], flows[:, :, i].copy()), range(self.cases), self.is_worth_threads)

    def _columns(self) -> Floats:
        return np.full((self.model.costs.link_count, self.cases), np.nan)

    def _loaded(self, paths: Paths) -> Flows:
        members = self.with_paths(paths).members
        return Flows(np.stack([np.concatenate([own.flows for own in case.assignments]) for case in members], 1), paths)
