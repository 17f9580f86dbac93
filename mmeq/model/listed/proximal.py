"""Gaps and proximal steps of choices where paths are listed.

The rows of a state are the paths of the extended network. A logarithm is too steep near zero for a linear step, so a
projection is *proximal*: the real costs are taken as straight lines, and the choices are made exactly.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mmeq.model.arrays import Floats, dot
from mmeq.model.conditions.logit import gap_terms, log_share, logit_step, logsum
from mmeq.model.listed.extension import ListedExtendedModel
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.problem import Evaluation

TRACE = 1e-150  # of trips: what has none still has shares


class ProximalProblem(ListedProblem):
    """`extra` is by class and real link."""

    model: ListedExtendedModel

    def evaluate(self, state: Floats, classes: tuple[int, ...], slopes: bool = False) -> Evaluation:
        flows, extension = self.class_flows(state), self.model.extension
        link_costs, found = extension.evaluate(flows, self.parameters, classes, slopes, self.frozen)
        costs, gaps = {}, []
        for g, own in zip(classes, link_costs, strict=True):
            for k in extension.choosers[g].classes if self.extra is not None else ():
                own[extension.layer[k]] = np.maximum(own[extension.layer[k]] + self.extra[k], 0.0)  # type: ignore[index]
            costs[g], real = self.routes[g].excess_costs(own, self.demand[g])[0], own[: extension.real]
            gap = self._gap(g, state[self.rows[g]], flows[g], own)
            gaps.append(np.where((real.min(axis=0) >= 0) & (real.max(axis=0) < np.inf), gap, np.nan))
        return Evaluation(state, costs, np.max(gaps, axis=0), found)

    def _gap(self, g: int, paths: Floats, flows: Floats, costs: Floats) -> Floats:
        """The worst of each class's routes, at the trips that it has, and of those trips."""
        extension, group, gaps = self.model.extension, self.model.groups[g], []
        for k in group.classes:
            own, carried, real = extension.own_routes[k], paths[extension.rows_of[k]], costs[extension.layer[k]]
            if (theta := extension.theta(k, self.parameters)) is None:
                excess, least = own.excess_costs(real, own.pair_totals(carried))
                gaps.append(self.model.classes[k].condition.gap(dot(carried, excess), dot(carried, excess) + least))
            else:
                parts = own.split(carried, own.incidence.T @ real)
                gaps.append(np.divide(*np.sum([gap_terms(f, c, f.sum(axis=0), theta) for _, f, c in parts], axis=0)))
        if group.choice:
            by_pair = self._od_costs(g, [costs[extension.layer[k]] for k in group.classes])
            rates = extension.rates(g, self.parameters)
            gaps.append(group.choice.gap(extension.trips(g, flows), by_pair, self._group_demand(g), rates))
        return np.max(gaps, axis=0)

    def _od_costs(self, g: int, costs: Sequence[Floats] | Floats, least: bool = False) -> Floats:
        """(alternative, pair, case), from the link costs of the group's classes: a logsum, or the `least` path cost."""
        extension, found = self.model.extension, []
        for k, real in zip(self.model.groups[g].classes, costs, strict=True):
            own, theta = extension.own_routes[k], None if least else extension.theta(k, self.parameters)
            parts = [c.min(axis=0) if theta is None else logsum(c, theta) for _, c in own.split(own.incidence.T @ real)]
            found.append(np.concatenate(parts))
        return self._by_alternative(g, found)

    def _by_alternative(self, g: int, by_class: list[Floats], lacking: float = np.inf) -> Floats:
        group, routes = self.model.groups[g], self.model.extension.own_routes
        natural = [own[np.argsort(routes[k].pairs)] for k, own in zip(group.classes, by_class, strict=True)]
        return group.by_alternative(natural, lacking)

    def _group_demand(self, g: int) -> Floats:
        return self.demand[g][np.argsort(self.routes[g].pairs)]

    def _added(self, g: int, paths: Floats) -> Floats:
        """What the choices add to the cost of each of a group's paths."""
        routes = self.routes[g]
        return routes.incidence.T @ self.model.extension.added_costs(g, routes.link_flows(paths), self.parameters)

    def seen_from(self, k: int, costs: Floats, there: Floats, here: Floats) -> Floats:
        return costs - self._added(k, there) + self._added(k, here)

    def metric(self, k: int, state: Floats) -> Floats:
        return self._linearised(k, state)[1]

    def _linearised(self, g: int, state: Floats) -> tuple[Floats, Floats]:
        """The real cost of each of a group's paths, and the mean slope of the paths of its class and pair."""
        extension, classes = self.model.extension, self.model.groups[g].classes
        flows = extension.by_class(self.class_flows(state))
        link_costs, slopes = extension.base.evaluate(flows, self.parameters, classes, True, self.frozen)
        costs, metric = np.zeros((2, self.routes[g].count, self.cases))
        for k, real in zip(classes, link_costs, strict=True):
            own, rows = extension.own_routes[k], extension.rows_of[k]
            costs[rows] = own.incidence.T @ (real if self.extra is None else np.maximum(real + self.extra[k], 0.0))
            slope = np.broadcast_to(np.fmin(np.abs(slopes.get(("local", k, k), 0.0)), 1e100), real.shape)
            sizes = np.bincount(own.pair_of_path)[:, None]
            level = own.pair_totals(costs[rows]) / sizes / (self._group_demand(g)[extension.pairs[k]] + 1e-100)
            mean = own.pair_totals(own.incidence.T @ slope) / sizes
            # One path with an infinite slope must not freeze the rest, nor flat costs make the step infinite.
            by_pair = np.clip(mean, 1e-3 * level, 100 * level) + 1e-100
            metric[rows] = by_pair[own.pair_of_path]
            if extension.stay_rows[g].size:
                metric[extension.stay_rows[g][extension.pairs[k]]] = by_pair
        return costs, metric

    def project(self, k: int, flows: Floats, costs: Floats, metric: Floats) -> Floats:
        return self._proximal(k, flows, costs - self._added(k, flows), np.broadcast_to(metric, flows.shape))

    def _proximal(self, g: int, paths: Floats, costs: Floats, metric: Floats) -> Floats:
        """Each class chooses its routes at the trips that it has. Then each pair chooses its trips on those routes."""
        extension, group = self.model.extension, self.model.groups[g]
        shares, od_costs, slopes = zip(*self._rerouted(g, paths, costs, metric), strict=True)
        trips = self._group_demand(g)[None]
        if group.choice:
            by_pair = self._by_alternative(g, list(od_costs))
            if group.choice.may_stay:  # the costs are known only up to a constant for each pair
                by_pair[:-1] -= costs[extension.stay_rows[g]]
            before, rates = extension.trips(g, self.routes[g].link_flows(paths)), extension.rates(g, self.parameters)
            trips = group.choice.step(before, by_pair, self._by_alternative(g, list(slopes), 1.0), trips[0], rates)
        return self._loaded(g, shares, trips)

    def _rerouted(
        self, g: int, paths: Floats, costs: Floats, metric: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Per class: the new shares of its paths, and by pair their cost and its slope."""
        extension = self.model.extension
        for k in self.model.groups[g].classes:
            own, theta = extension.own_routes[k], extension.theta(k, self.parameters)
            flows, cost, slope = (each[extension.rows_of[k]] for each in (paths, costs, metric))
            trips = own.pair_totals(flows) + TRACE
            if theta is None:
                least = np.concatenate([c.min(axis=0) for _, c in own.split(cost)])[own.pair_of_path]
                shares = own.project(flows - (cost - least) / slope, trips)
            else:
                shares = np.empty(flows.shape)
                for pairs, out, *arrays in own.split(shares, flows, cost, slope):
                    out[:] = logit_step(arrays[0], arrays[1], arrays[2], trips[pairs], theta)
            shares /= own.pair_totals(shares)[own.pair_of_path]
            cost = cost if theta is None else cost + log_share(shares, np.ones(1)) / theta
            yield shares, own.pair_totals(shares * cost), own.pair_totals(shares * slope)

    def _loaded(self, g: int, shares: Sequence[Floats], trips: Floats) -> Floats:
        """A group's paths, from each class's shares and the trips of each alternative."""
        extension, paths = self.model.extension, np.empty((self.routes[g].count, self.cases))
        for k, own, made in zip(self.model.groups[g].classes, shares, trips, strict=False):
            paths[extension.rows_of[k]] = own * made[extension.pairs[k]][extension.own_routes[k].pair_of_path]
        if extension.stay_rows[g].size:
            paths[extension.stay_rows[g]] = trips[-1]
        return paths
