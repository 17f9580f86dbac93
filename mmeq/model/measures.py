"""Measures: numbers that a modeller publishes, each the sum of a formula over some links, with exact gradients."""

from functools import reduce

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.costs import CostModel
from mmeq.model.definition import Definition
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.expression import Node
from mmeq.model.link_groups import BARRED, LinkGrouping

BUILT_IN = ("travel_cost", "toll_revenue")


class Measures(CostModel):
    """In place of a cost for each class, it has each measure's term on every link."""

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        super().__init__(definition, _MeasureGrouping(definition, reader))
        self.names = (*BUILT_IN, *(measure.name for measure in definition.measures or ()))
        # Whether each depends on any flow. Without a toll, the revenue does not.
        self.varies = np.array([[self.graph.varies[root] for root in group.costs] for group in self.groups]).any(axis=0)

    def totals(self, flows: Floats, parameters: Floats) -> Floats:
        """(measure, case)."""
        return self.values("cost", flows, parameters).sum(axis=1)


class _MeasureGrouping(LinkGrouping):
    def _places(self) -> list[str]:
        return [f"measures.{name}" for name in (*BUILT_IN, *(each.name for each in self._definition.measures or ()))]

    def _read_roots(self) -> Ints:
        reader, measures = self._reader, self._definition.measures or ()
        own = [reader.read(measure.formula, f"measures.{measure.name}", in_measure=True) for measure in measures]
        costs, inverse = np.unique(self._untolled_costs(), axis=0, return_inverse=True)
        roots = np.array([self._with_costs(own, row) for row in costs.tolist()])[inverse.ravel()]
        for column, measure in enumerate(measures, len(BUILT_IN)):
            roots[~measure.links, column] = BARRED
        return roots

    def _with_costs(self, roots: list[int], costs: list[int]) -> list[int]:
        """The built-in measures and then these, on links where the classes have these costs."""
        reader, graph, classes = self._reader, self._reader.graph, self._definition.classes
        zero = graph.constant(0)

        def times_flows(prices: dict[int, int]) -> int:
            terms = [graph.node("mul", graph.node("flow", value=k), price) for k, price in prices.items()]
            return reduce(lambda left, right: graph.node("add", left, right), terms or [zero])

        def resolve(node: Node, args: list[int]) -> int:
            return paid.get(node.value, zero) if node.op == "cost_of" else graph.node(node.op, *args, value=node.value)

        paid = {k: cost for k, cost in enumerate(costs) if cost != BARRED}
        tolls = {k: reader.read(toll, f"classes.{classes[k].name}.toll") for k in paid if (toll := classes[k].toll)}
        return [times_flows(paid), times_flows(tolls), *graph.fold(roots, resolve)]
