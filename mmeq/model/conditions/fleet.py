"""A fleet: one operator routes all trips of a class, so as to make their total cost least.

The operator is the gradient of that total, sum over links of x_k t_k, by the class's own link flows. That is only a
first-order condition: `analysis/best_response.py` tells whether a point is a minimum.
"""

from mmeq.model.conditions.wardrop import Wardrop


class Fleet(Wardrop):
    name = "fleet"

    def minimised(self, k: int, class_count: int) -> tuple[int, ...]:
        return (k,)
