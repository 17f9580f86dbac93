"""One group's choice of trips in one case, as a part of `equilibrate`."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.conditions.choice import DemandChoice
from mmeq.model.generated.assignment import Assignment, Functions
from mmeq.model.generated.paths import GeneratedPaths
from mmeq.model.generated.trip_shifts import FORMS, Side, shift_trips
from mmeq.model.groups import Group

_LEAST = 0.1  # of the gap that is aimed at: the share of a pair's trips that is worth moving


class GroupPairs:
    """Where the OD pairs of a group's classes, in the order of their stars, lie among the group's and each other's."""

    def __init__(self, group: Group, orders: list[Ints]) -> None:
        self.group, self.of_class = group, [pairs[order] for pairs, order in zip(group.pairs, orders, strict=True)]
        every = self.of_class + [np.arange(group.offered.shape[1])] * (len(group.offered) - len(orders))
        self.shared = {
            (i, j): np.intersect1d(every[i], every[j], assume_unique=True, return_indices=True)[1:]
            for i, j in combinations(range(len(every)), 2)
        }

    def od_costs(self, least: list[Floats]) -> Floats:
        """(alternative, pair, 1), from those of each class."""
        costs = np.where(self.group.offered, 0.0, np.inf)
        for row, pairs, own in zip(costs, self.of_class, least, strict=False):
            row[pairs] = own
        return costs[..., None]


class Choosing:
    """`trips` is (alternative, pair), and is changed in place along with the demand of the assignments."""

    def __init__(
        self, pairs: GroupPairs, assignments: list[Assignment], trips: Floats, demand: Floats, rates: list[Any]
    ) -> None:
        assert pairs.group.choice
        self._pairs, self._choice, self._classes = pairs, pairs.group.choice, pairs.group.classes
        self._assignments, self._demand, self._rates = [assignments[k] for k in self._classes], demand, rates
        self.trips = trips

    def gap(self, prices: Mapping[int, Floats]) -> float:
        least = [own.searched(prices[k]).least for k, own in zip(self._classes, self._assignments, strict=True)]
        return float(self._choice.gap(self.trips[..., None], self._pairs.od_costs(least), self._demand, self._rates)[0])

    def shift(self, routes: Mapping[int, GeneratedPaths], functions: Functions, flows: Floats, aim: float) -> None:
        """Towards the gap `aim`. Changes the shares of the routes, and the flows, too."""
        form, rate, handicaps = _binary_form(self._choice, self._rates)
        own = [row[pairs] for row, pairs in zip(self.trips, self._pairs.of_class, strict=False)] + [self.trips[-1]]
        prices, staying = np.empty((2, len(flows), 2)), len(self._classes)

        def side(alternative: int, pairs: Ints, room: Floats) -> Side:
            k = self._classes[alternative % staying]
            return Side(-1 if alternative == staying else k, routes[k], own[alternative], pairs, functions[k], room)

        for couple, shared in self._pairs.shared.items():
            first, second = map(side, couple, shared, prices)
            shift_trips(first, second, flows, form, rate, handicaps[couple[0]] - handicaps[couple[1]], _LEAST * aim)
        for row, pairs, trips, assignment in zip(
            self.trips, self._pairs.of_class, own, self._assignments, strict=False
        ):
            row[pairs] = assignment.demand = trips


def _binary_form(choice: DemandChoice, rates: list[Any]) -> tuple[int, float, list[float]]:
    name, rate, constants = choice.between_two(rates)
    return FORMS[name], float(np.ravel(rate)[0]), [float(np.ravel(each)[0]) for each in constants]
