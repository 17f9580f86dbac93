"""What it means for one class to be at equilibrium.

Every behaviour is a variational inequality: the flows x of the class lie in a feasible set X, and
<F(x), y - x> >= 0 for every y in X. A condition supplies the operator F, the set X, and the gap that measures how far
the inequality is from holding. Solvers and analysis see only those.
"""

from abc import ABC, abstractmethod
from typing import Any

from mmeq.model.arrays import Floats


class EquilibriumCondition(ABC):
    name: str  # as under `routing` in a study

    @abstractmethod
    def minimised(self, k: int, class_count: int) -> tuple[int, ...]:
        """The classes whose total cost has the operator of class k as its gradient; none if that is its own cost."""

    @abstractmethod
    def feasible_demand(self, trips: Floats) -> Floats:
        """What the path flows of each OD pair, none of them negative, add up to; NaN where no flows are feasible."""

    @abstractmethod
    def gap(self, excess: Any, total: Any) -> Any:
        """Zero at equilibrium, and positive elsewhere. `total` is F . x, and `excess` that less the least F . y."""
