"""The extended network where paths are listed. Each path of a class with logit routing gets a link of its own too."""

from typing import Any

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.conditions.logit import LEAST_SHARE, log_share
from mmeq.model.extension import ExtendedModel, Extension
from mmeq.model.formulation import Formulation
from mmeq.model.listed.choice_set import ChoiceSet
from mmeq.model.listed.paths import Choice, ClassPaths

_TRACE = 1e-200  # on each path, so that those of a pair without trips have equal shares


class ListedExtension(Extension):
    """A group's paths are those of its classes, and one for each pair that leads nowhere if it may stay at home."""

    def __init__(self, model: Formulation, own_routes: tuple[ChoiceSet, ...]) -> None:
        super().__init__(model)
        self.own_routes, self._thetas = own_routes, model.routing_rates
        # Per class, the group's pair for each of its own, which are in the order of its ChoiceSet.
        self.pairs = {
            k: pairs[own_routes[k].pairs]
            for group in model.groups
            for k, pairs in zip(group.classes, group.pairs, strict=True)
        }
        self.path_links: dict[int, slice] = {}
        ends = [own.stop for own in self.alternatives]
        for k in self._thetas:
            first = ends[self.group_of[k]]
            self.path_links[k], ends[self.group_of[k]] = (
                slice(first, first + own_routes[k].count),
                first + own_routes[k].count,
            )
        self.link_count = max(ends)
        self.rows_of: dict[int, Ints] = {}  # per class, its paths among the group's
        self.stay_rows: list[Ints] = []  # per group
        self.routes = tuple(self._routes_of(g) for g in range(len(model.groups)))

    def _routes_of(self, g: int) -> ChoiceSet:
        group, count = self.choosers[g], self.choosers[g].offered.shape[1]
        pairs = [self.pairs[k][self.own_routes[k].pair_of_path] for k in group.classes]
        pairs += [np.arange(count)] * (len(group.offered) - len(pairs))
        pair, alternative = np.concatenate(pairs), np.repeat(np.arange(len(pairs)), [own.size for own in pairs])
        sizes, by_pair, position = np.bincount(pair), np.argsort(pair, kind="stable"), np.empty(pair.size, dtype=int)
        position[by_pair] = np.arange(pair.size) - np.searchsorted(pair[by_pair], pair[by_pair])
        order = np.lexsort((pair, position, sizes[pair]))
        row, incidence = np.argsort(order), np.zeros((self.link_count, pair.size))
        for number, k in enumerate(group.classes):
            self.rows_of[k] = row[alternative == number]
            incidence[self.layer[k], self.rows_of[k]] = self.own_routes[k].incidence
            if k in self.path_links:
                incidence[self.path_links[k], self.rows_of[k]] = np.eye(self.own_routes[k].count)
        self.stay_rows.append(row[alternative == len(group.classes)])
        if group.choice:
            incidence[self.real + alternative * count + pair, row] = 1.0
        ordered = sizes[pair[order]]
        choices = [
            Choice(slice(*np.searchsorted(ordered, [size, size + 1]).tolist()), size, np.flatnonzero(sizes == size))
            for size in np.unique(sizes).tolist()
        ]
        return ChoiceSet(ClassPaths(incidence, pair[order], tuple(choices)))

    def theta(self, k: int, parameters: Floats) -> Any:
        """None unless the class has logit routing."""
        return self._values_of((self._thetas[k],), parameters)[0] if k in self._thetas else None

    def added_costs(self, g: int, flows: Floats, parameters: Floats) -> Floats:
        costs = super().added_costs(g, flows, parameters)
        for k in self.path_links.keys() & self.choosers[g].classes:
            own, carried = self.own_routes[k], flows[self.path_links[k]] + _TRACE
            logs = log_share(carried, own.pair_totals(carried)[own.pair_of_path])
            costs[self.path_links[k]] = logs / self.theta(k, parameters)
        return costs

    def added_slopes(self, g: int, flows: Floats, parameters: Floats, steepest: Any = np.inf) -> Floats:
        slopes, group = super().added_slopes(g, flows, parameters, steepest), self.choosers[g]
        for k in self.path_links.keys() & group.classes:
            own, carried, theta = self.own_routes[k], flows[self.path_links[k]], self.theta(k, parameters)
            demand = self.trips(g, flows).sum(axis=0)[self.pairs[k]] if group.choice else own.pair_totals(carried)
            least = np.maximum(LEAST_SHARE * own.pair_totals(carried), demand / (theta * steepest)) + _TRACE
            carried = np.maximum(carried, least[own.pair_of_path])
            slopes[self.path_links[k]] = 1 / (theta * carried)
            if group.choice:  # more trips lower the share of every path
                self.trips(g, slopes)[group.classes.index(k), self.pairs[k]] -= 1 / (theta * own.pair_totals(carried))
        return slopes


class ListedExtendedModel(ExtendedModel):
    extension: ListedExtension
