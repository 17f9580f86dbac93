"""Elastic demand: of an OD pair's demand D, only d(u) trips are made when a trip costs u.

The others stay at home, at the cost that would keep so many there. The gap is the sum over the pairs of
|trips - d(u)|, as a share of their demand.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.conditions.choice import DemandChoice, Sign, Values
from mmeq.model.conditions.logit import LEAST_SHARE

_LEAST_RATE = 1e-30  # stands for 0, at which the inverse demand is infinite


@dataclass(frozen=True)
class ElasticDemand(DemandChoice):
    rate: str
    name: ClassVar[str]  # as under `elastic` in a study
    may_stay = True

    @property
    def formulas(self) -> list[tuple[str, str, Sign]]:
        return [(f"elastic.{self.name}", self.rate, "not negative")]

    @staticmethod
    def rate_in(values: Values) -> Any:
        return np.maximum(values[0], _LEAST_RATE)

    def gap(self, trips: Floats, costs: Floats, demand: Floats, values: Values) -> Floats:
        return np.abs(trips[0] - self.response(costs, demand, values)[0]).sum(axis=0) / (demand.sum(axis=0) + 1e-300)

    def between_two(self, values: Values) -> tuple[str, Any, Values]:
        return self.name, self.rate_in(values), (0.0, 0.0)


class LinearDemand(ElasticDemand):
    """d(u) = D - rate u, between 0 and D."""

    name = "linear"

    def response(self, costs: Floats, demand: Floats, values: Values) -> Floats:
        staying = np.clip(self.rate_in(values) * costs[0], 0.0, demand)
        return np.stack([demand - staying, staying])

    def response_slopes(self, costs: Floats, demand: Floats, values: Values) -> tuple[Floats, Floats, Floats]:
        is_made = 1.0 * (values[0] * costs[:1] < demand)
        answers = is_made[None] * (costs[:1] >= 0)  # a logsum can be negative
        return -values[0] * answers, is_made, -costs[:1] * answers

    def step(self, trips: Floats, costs: Floats, slopes: Floats, demand: Floats, values: Values) -> Floats:
        at_demand = costs[0] + slopes[0] * trips[1]
        return self.response((at_demand / (1 + self.rate_in(values) * slopes[0]))[None], demand, values)

    def inverse(self, trips: Floats, values: Values) -> Floats:
        return np.stack([np.zeros(trips.shape[1:]), trips[1] / self.rate_in(values)])

    def inverse_slopes(self, trips: Floats, values: Values) -> Floats:
        return self.inverse(np.ones(trips.shape), values)


class ExponentialDemand(ElasticDemand):
    """d(u) = D exp(-rate u), at most D."""

    name = "exponential"

    def response(self, costs: Floats, demand: Floats, values: Values) -> Floats:
        exponent = -self.rate_in(values) * np.maximum(costs[0], 0.0)
        return demand * np.stack([np.exp(exponent), -np.expm1(exponent)])

    def response_slopes(self, costs: Floats, demand: Floats, values: Values) -> tuple[Floats, Floats, Floats]:
        share = np.exp(-values[0] * np.maximum(costs[:1], 0.0))
        answers = demand * share[None] * (costs[:1] >= 0)
        return -values[0] * answers, share, -costs[:1] * answers

    def step(self, trips: Floats, costs: Floats, slopes: Floats, demand: Floats, values: Values) -> Floats:
        from scipy.special import wrightomega  # slow to import

        rate, at_zero = self.rate_in(values), costs[0] - slopes[0] * trips[0]
        rise = wrightomega(np.log(rate * slopes[0] * demand + 1e-300) - rate * at_zero) / rate
        return self.response((at_zero + rise)[None], demand, values)

    def inverse(self, trips: Floats, values: Values) -> Floats:
        return np.stack([np.zeros(trips.shape[1:]), np.log1p(trips[1] / _made(trips)) / self.rate_in(values)])

    def inverse_slopes(self, trips: Floats, values: Values) -> Floats:
        return np.stack([np.zeros(trips.shape[1:]), 1 / (self.rate_in(values) * _made(trips))])


def _made(trips: Floats) -> Floats:
    return np.maximum(trips[0], LEAST_SHARE * trips[1] + 1e-200)
