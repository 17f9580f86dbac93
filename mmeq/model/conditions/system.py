"""Routing for the system: a class is routed so as to make the total cost of all classes least.

The operator is the gradient of that total by the class's own link flows. If all classes are routed so, this is
Wardrop's second principle.
"""

from mmeq.model.conditions.wardrop import Wardrop


class System(Wardrop):
    name = "system"

    def minimised(self, k: int, class_count: int) -> tuple[int, ...]:
        return tuple(range(class_count))
