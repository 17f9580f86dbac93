"""Wardrop's user equilibrium: no traveller can pay less by changing path.

The operator is the link cost t itself, and the demand is fixed. The relative gap is
(t . x - demand . cheapest path cost) / (t . x). Wynter (2001), section 1, states this traffic assignment
problem for several classes as a variational inequality, after Smith (1979).
"""

from typing import Any

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.conditions.condition import EquilibriumCondition


class Wardrop(EquilibriumCondition):
    name = "selfish"

    def minimised(self, k: int, class_count: int) -> tuple[int, ...]:
        return ()

    def feasible_demand(self, trips: Floats) -> Floats:
        return np.where(trips >= 0, trips, np.nan)

    def gap(self, excess: Any, total: Any) -> Any:
        return excess / (total + 1e-300)  # a class without demand has no gap
