"""Monotone and nested-monotone verdicts, from the margins of their levels (Wynter 2001, definitions 3.4 to 3.7)."""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.algebra import Algebra, Equilibria, Level, Margin, Order
from mmeq.analysis.codes import Verdict
from mmeq.model.arrays import Bools, Floats
from mmeq.model.problem import Problem


def levels_of(order: Order) -> list[Level]:
    return [(frozenset(order[:depth]), (k,)) for depth, k in enumerate(order)]


@dataclass
class Monotonicity:
    """The margins of a batch of points. Orders share the levels that they have in common."""

    orders: tuple[Order, ...]
    overall: Margin
    levels: dict[Level, Margin]

    @classmethod
    def measure(
        cls, algebra: Algebra, problem: Problem, orders: tuple[Order, ...], equilibria: Equilibria
    ) -> "Monotonicity":
        whole: Level = (frozenset(), problem.classes)
        wanted = dict.fromkeys([whole, *(level for order in orders for level in levels_of(order))])
        margins = {level: algebra.margin(problem, level, equilibria) for level in wanted}
        return cls(orders, margins[whole], margins)

    def level_values(self, order: Order) -> Floats:
        """(level, point). Beyond a refuted level the inner response is not unique, so there is no margin."""
        values = np.stack([self.levels[level].value for level in levels_of(order)])
        values[1:][np.logical_or.accumulate(values < 0, axis=0)[:-1]] = np.nan
        return values

    def nested(self, order: Order) -> Margin:
        margins = [self.levels[level] for level in levels_of(order)]
        values = self.level_values(order)
        least = np.where(np.isnan(values), np.inf, values).argmin(axis=0)
        value = np.where((values < 0).any(axis=0), np.fmin.reduce(values), values.min(axis=0))
        witness = np.take_along_axis(np.stack([margin.witness for margin in margins]), least[None, None, None], 0)[0]
        proven = np.all([margin.proven for margin in margins], axis=0) & (values[:-1] > 0).all(axis=0)
        return Margin(value, witness, proven | _strong(self.overall))

    def unique(self, proven: bool) -> Bools:
        """Where a positive margin, proven or merely found, means that there is one equilibrium."""
        margins = [self.overall, *map(self.nested, self.orders)]
        return np.any([_strong(margin) if proven else margin.value > 0 for margin in margins], axis=0)

    def variables(self) -> dict[str, np.ndarray]:
        nested = [self.nested(order) for order in self.orders]
        return {
            "monotone": self.overall.verdict,
            "monotone_margin": self.overall.value,
            "monotone_witness": _refutation(self.overall),
            "nested_monotone": np.stack([margin.verdict for margin in nested], axis=1),
            "nested_margin": np.stack([margin.value for margin in nested], axis=1),
            "nested_witness": np.stack([_refutation(margin) for margin in nested], axis=1),
            "level_margin": np.stack([self.level_values(order).T for order in self.orders], axis=1),
        }


def _strong(margin: Margin) -> Bools:
    return margin.proven & (margin.value > 0)


def _refutation(margin: Margin) -> Floats:
    return np.where(margin.verdict == Verdict.REFUTED, margin.witness, np.nan).transpose(2, 0, 1)
