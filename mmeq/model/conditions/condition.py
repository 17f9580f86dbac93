"""What it means for one class to be at equilibrium.

Every behaviour is a variational inequality: the flows x of the class lie in a feasible set X, and
<F(x), y - x> >= 0 for every y in X. A condition supplies the operator F, the set X, and the gap that measures how far
the inequality is from holding. Solvers and analysis see only those.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from mmeq.model.arrays import Floats
from mmeq.model.formulas.expression import Graph


class EquilibriumCondition(ABC):
    @abstractmethod
    def operator(self, graph: Graph, costs: Sequence[int], k: int) -> int:
        """The link cost whose sum along a path class k minimises. `costs` are the nodes of what each class pays."""

    @abstractmethod
    def feasible_demand(self, trips: Floats) -> Floats:
        """What the path flows of each OD pair, none of them negative, add up to; NaN where no flows are feasible."""

    @abstractmethod
    def gap(self, excess: Any, total: Any) -> Any:
        """Zero at equilibrium, and positive elsewhere. `total` is F . x, and `excess` that less the least F . y."""
