"""Elastic demand, mode choice and logit routing where paths are listed.

Newton's method works on the extended network as on any other. Each of its steps ends in a proximal one, which mends the
flows that are too small for it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mmeq.model.arrays import Floats, consecutive, least_positive
from mmeq.model.conditions.logit import log_shares
from mmeq.model.costs import Slopes
from mmeq.model.definition import Definition
from mmeq.model.extension import is_negligible
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.groups import by_class
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.listed.extension import ListedExtendedModel, ListedExtension
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.newton_step import newton_step
from mmeq.model.listed.paths import ClassPaths
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.proximal import TRACE, ProximalProblem
from mmeq.model.problem import Evaluation, NewtonStep, Problem
from mmeq.model.tied_paths import TiedPaths

View = TypeVar("View", bound=ListedProblem)


class ListedChoiceModel(ListedModel, ListedExtendedModel):
    def __init__(self, definition: Definition, reader: FormulaReader, paths: list[ClassPaths]) -> None:
        super().__init__(definition, reader, paths)
        extension = ListedExtension(self, self.routes)
        self.routes = extension.routes
        self.path_count = sum(own.count for own in self.routes)
        self.free_dimensions = sum(len(own.moves) for own in self.routes)
        self.extend(extension)

    def problem(self, parameters: Floats) -> ListedProblem:
        parameters = np.ascontiguousarray(parameters, dtype=float)
        demand = [group.pooled([self.demand(k, parameters) for k in group.classes]) for group in self.groups]
        ordered = tuple(own[routes.pairs] for own, routes in zip(demand, self.routes, strict=True))
        return ChoiceProblem(
            self, parameters, tuple(consecutive(own.count for own in self.routes)), self.routes, ordered
        )


class _Choosing(ProximalProblem):
    """What the methods need."""

    model: ListedChoiceModel

    @cached_property
    def extended(self) -> Any:
        return self._as(ExtendedProblem)

    @cached_property
    def plain(self) -> ListedProblem:
        return replace(self._as(ListedProblem), extra=None)

    def _as(self, kind: type[View]) -> View:
        given: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        given["model"] = self.model.as_given if kind is ChoiceProblem else self.model.as_extended
        return kind(**given)

    def newton_trial(self, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
        state = newton_step(self.extended, at, classes, kind)
        for g in classes:
            if self.model.groups[g].choice or self.model.groups[g].classes[0] in self.model.routing_rates:
                costs, metric = self._linearised(g, state)
                damping = 2 + self.routes[g].pairs.size  # all pairs move at once
                state[self.rows[g]] = self._proximal(g, state[self.rows[g]], costs, damping * metric)
        return state

    def diagonalised(self, state: Floats) -> Any:
        extension = self.model.extension
        if not extension.base.couplings or self.frozen is not None:
            return self
        return replace(self, frozen=extension.coupled(self.class_flows(state), self.parameters))


class ExtendedProblem(_Choosing):
    """For stability and margins, which see the groups as classes on the extended network."""

    def finite_slopes(self, flows: Sequence[Floats] | Floats, classes: tuple[int, ...]) -> tuple[list[Floats], Slopes]:
        """With bounded slopes, and added costs that make the alternatives tie as they do at an equilibrium.

        The true ones do so only as closely as the logarithm of a tiny flow is known.
        """
        extension = self.model.extension
        real = self._as(ChoiceProblem).finite_slopes(extension.by_class(flows), extension.classes_in(classes))
        costs, slopes = extension.extended(*real, flows, self.parameters, classes, bounded=True)
        for g, own in zip(classes, costs, strict=True):
            self._tie(g, flows[g], own, slopes["local", g, g])
        return costs, slopes

    def _tie(self, g: int, flows: Floats, costs: Floats, slopes: Floats) -> None:
        extension, group = self.model.extension, self.model.groups[g]
        real, level = [costs[extension.layer[k]] for k in group.classes], extension.trip_cost(g, flows, costs)
        least = self._od_costs(g, real, least=True)

        for number, k in enumerate(group.classes):
            if (links := extension.path_links.get(k)) is not None:
                own = extension.own_routes[k]
                pairs, whole = extension.pairs[k][own.pair_of_path], own.pair_totals(flows[links])[own.pair_of_path]
                costs[links] = least[number, pairs] - own.incidence.T @ real[number]
                costs[links] += level * is_negligible(flows[links], slopes[links], whole, level)
        if group.choice:
            tied = least[: len(real)].min(axis=0) - least
            tied += extension.left_out(g, flows, costs, slopes, self._od_costs(g, real))
            extension.trips(g, costs)[:] = np.where(group.offered[..., None], tied, 0.0)


class ChoiceProblem(_Choosing):
    """As the study sees it: flows, costs and demand are those of its classes on its links."""

    @cached_property
    def _class_demand(self) -> list[Floats]:
        extension = self.model.extension
        return [self._group_demand(g)[extension.pairs[k]] for k, g in sorted(extension.group_of.items())]

    @cached_property
    def total_demand(self) -> Floats:  # type: ignore[override]
        return np.stack(np.broadcast_arrays(*(trips.sum(axis=0) for trips in self._class_demand)))

    @cached_property
    def least_demand(self) -> Floats:  # type: ignore[override]
        return np.stack(np.broadcast_arrays(*map(least_positive, self._class_demand)))

    def link_flows(self, state: Floats) -> Floats:
        return np.stack(self.model.extension.by_class(self.class_flows(state)))

    @cached_property
    def _class_rows(self) -> list[Any]:
        extension = self.model.extension
        return [self.rows[g].start + extension.rows_of[k] for k, g in sorted(extension.group_of.items())]

    def trips(self, state: Floats) -> Floats:
        return np.stack([state[rows].sum(axis=0) for rows in self._class_rows])

    def at_fixed_trips(self, state: Floats) -> tuple[Problem, Floats]:
        routes, paths = self.model.extension.own_routes, [state[rows] for rows in self._class_rows]
        rows, trips = consecutive(own.count for own in routes), map(ChoiceSet.pair_totals, routes, paths)
        return ListedProblem(self.model, self.parameters, tuple(rows), routes, tuple(trips)), np.concatenate(paths)

    def rerouted(self, state: Floats, fixed: Floats) -> Floats:
        state = state.copy()
        state[np.concatenate(self._class_rows)] = fixed
        return state

    def tied_paths(self, state: Floats, tolerance: float) -> list[TiedPaths]:
        fixed, paths = self.at_fixed_trips(state)
        found, flows = fixed.tied_paths(paths, tolerance), self.link_flows(state)
        for k in self.model.routing_rates:  # the same costs call for the same flows
            own = found[k]
            nothing = own.links[:, :0], own.balance[:0, :0], own.demand[:0], own.rows[:, :0]
            found[k] = TiedPaths(flows[k, :, 0], *nothing, paths[fixed.rows[k], 0])
        return found

    def trips_by_pair(self, flows: Floats) -> list[Floats]:
        return by_class(self.model.groups, self._responses(flows))

    def _responses(self, flows: Floats) -> Iterator[Floats]:
        """Per group, the trips of each alternative at the costs of some (class, link, case) flows."""
        costs = self.model.costs.values("cost", flows, self.parameters)
        for g, group in enumerate(self.model.groups):
            demand, rates = self._group_demand(g), self.model.extension.rates(g, self.parameters)
            by_pair = self._od_costs(g, costs[list(group.classes)])
            yield (
                group.choice.response(by_pair, demand, rates)
                if group.choice
                else np.broadcast_to(demand, by_pair.shape)
            )

    def logit_shares(self, k: int, costs: Floats) -> Floats:
        """Of each path of a class with logit routing, at its link costs."""
        own, theta = self.model.extension.own_routes[k], self.model.extension.theta(k, self.parameters)
        shares = own.incidence.T @ costs
        for _, part in own.split(shares):
            part[:] = np.exp(log_shares(part, theta))
        return shares

    def state_with(self, flows: Floats) -> Floats:
        """The state of equilibria that are known by their (class, link, case) flows."""
        extension, costs = self.model.extension, self.model.costs.values("cost", flows, self.parameters)
        parts = []
        for g, trips in enumerate(self._responses(flows)):
            shares = []
            for k, made in zip(self.model.groups[g].classes, trips, strict=False):
                own = extension.own_routes[k]
                if k in extension.path_links:
                    shares.append(self.logit_shares(k, costs[k]))
                    continue
                sums = np.vstack([flows[k], made[extension.pairs[k]]])
                paths = np.stack([own.with_sums(column) for column in sums.T], axis=-1)
                paths += TRACE * own.best(-own.incidence.T @ costs[k])
                shares.append(paths / own.pair_totals(paths)[own.pair_of_path])
            parts.append(self._loaded(g, shares, trips))
        return np.concatenate(parts)
