"""Logit mode choice: classes share an OD pair's demand in proportion to exp(-theta (OD cost + constant)).

That adds ln(trips) / theta and the constant to the cost of each mode. The gap is that of logit routing, with the modes
in place of the paths.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.conditions.choice import DemandChoice, Sign, Values
from mmeq.model.conditions.logit import LEAST_SHARE, gap_terms, log_share, log_shares, logit_step


@dataclass(frozen=True)
class ModeChoice(DemandChoice):
    """Each of its classes has the whole demand of the pairs that it can serve."""

    name: str
    classes: tuple[int, ...]  # ascending
    theta: str
    constants: tuple[str, ...]  # per class

    @property
    def formulas(self) -> list[tuple[str, str, Sign]]:
        constants: list[tuple[str, str, Sign]] = [("constants", text, "any") for text in self.constants]
        return [("logit", self.theta, "positive"), *constants]

    def response(self, costs: Floats, demand: Floats, values: Values) -> Floats:
        return demand * np.exp(log_shares(costs + _constants(values), values[0]))

    def response_slopes(self, costs: Floats, demand: Floats, values: Values) -> tuple[Floats, Floats, Floats]:
        costs = costs + _constants(values)
        shares = np.exp(log_shares(costs, values[0]))
        spread = -demand * shares[:, None] * (np.eye(len(shares))[..., None, None] - shares)
        by_theta = (spread * np.where(shares > 0, costs, 0.0)).sum(axis=1)
        return values[0] * spread, shares, np.concatenate([by_theta[None], values[0] * spread])

    def step(self, trips: Floats, costs: Floats, slopes: Floats, demand: Floats, values: Values) -> Floats:
        return logit_step(trips, costs + _constants(values), slopes, demand, values[0])

    def inverse(self, trips: Floats, values: Values) -> Floats:
        # Measured from the largest mode, so that a small theta does not drown the costs of the routes in rounding.
        return log_share(trips, trips.max(axis=0)) / values[0] + _constants(values)

    def inverse_slopes(self, trips: Floats, values: Values) -> Floats:
        return 1 / (values[0] * np.maximum(trips, LEAST_SHARE * trips.max(axis=0) + 1e-200))

    def gap(self, trips: Floats, costs: Floats, demand: Floats, values: Values) -> Floats:
        return np.divide(*gap_terms(trips, costs + _constants(values), demand, values[0]))

    def between_two(self, values: Values) -> tuple[str, Any, Values]:
        return "logit", values[0], values[1:]


def _constants(values: Values) -> Any:
    return np.stack(np.broadcast_arrays(*values[1:])).reshape(len(values) - 1, 1, -1)
