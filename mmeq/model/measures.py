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
    """In place of a cost for each class, it has each measure's term on every link.

    The trips of the classes are further parameters, after the swept ones: see `Problem.measure_inputs`.
    """

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        super().__init__(definition, _MeasureGrouping(definition, reader))
        self.names = (*BUILT_IN, *(measure.name for measure in definition.measures or ()))
        # Whether each depends on any flow. Without a toll, the revenue does not.
        self.varies = np.array([[self.graph.varies[root] for root in group.costs] for group in self.groups]).any(axis=0)
        rows = [
            self.graph.leaves(roots, "parameter") for roots in zip(*(own.costs for own in self.groups), strict=True)
        ]
        of_trips = np.array([max(own, default=-1) >= len(definition.swept) for own in rows])
        self.names_trips = bool(of_trips.any())
        self.varies |= of_trips & definition.has_choices

    def totals(self, flows: Floats, parameters: Floats) -> Floats:
        """(measure, case)."""
        return self.values("cost", flows, parameters).sum(axis=1)


class _MeasureGrouping(LinkGrouping):
    def _places(self) -> list[str]:
        return [f"measures.{name}" for name in (*BUILT_IN, *(each.name for each in self._definition.measures or ()))]

    def _read_roots(self) -> Ints:
        reader, measures = self._reader, self._definition.measures or ()
        own = [reader.read(measure.formula, f"measures.{measure.name}", in_measure=True) for measure in measures]
        untolled, by_link = self._untolled_costs(), [self._by_link(root) for root in own]
        costs, inverse = np.unique(untolled, axis=0, return_inverse=True)
        roots = np.array([self._with_costs(by_link, row) for row in costs.tolist()])[inverse.ravel()]
        for column, (measure, whole) in enumerate(zip(measures, own, strict=True), len(BUILT_IN)):
            first = measure.links.argmax()
            roots[first, column] = self._with_costs([whole], untolled[first].tolist())[-1]
            roots[~measure.links, column] = BARRED
        return roots

    def _by_link(self, root: int) -> int:
        """In a measure that names trips, terms that name nothing of a link count once: this is what is left."""
        graph, zero = self._reader.graph, self._reader.graph.constant(0)
        if not graph.leaves([root], "trips_of"):
            return root
        left: dict[int, int] = {}  # of the nodes that name something of a link
        for number in graph.needed_by([root]):
            op, args, _ = graph.nodes[number]
            if op in ("flow", "attribute", "effect", "cost_of") or (named := [arg in left for arg in args]).count(True):
                left[number] = number
                if op in ("add", "sub", "neg"):
                    left[number] = graph.node(op, *(left.get(arg, zero) for arg in args))
                elif (op == "mul" and not all(named)) or (op == "div" and not named[1]):
                    left[number] = graph.node(op, *(left.get(arg, arg) for arg in args))
        return left.get(root, zero)

    def _with_costs(self, roots: list[int], costs: list[int]) -> list[int]:
        """The built-in measures and then these, on links where the classes have these costs."""
        reader, graph, classes = self._reader, self._reader.graph, self._definition.classes
        zero = graph.constant(0)

        def times_flows(prices: dict[int, int]) -> int:
            terms = [graph.node("mul", graph.node("flow", value=k), price) for k, price in prices.items()]
            return reduce(lambda left, right: graph.node("add", left, right), terms or [zero])

        def resolve(node: Node, args: list[int]) -> int:
            if node.op == "trips_of":
                return graph.node("parameter", value=len(self._definition.swept) + node.value)
            return paid.get(node.value, zero) if node.op == "cost_of" else graph.node(node.op, *args, value=node.value)

        paid = {k: cost for k, cost in enumerate(costs) if cost != BARRED}
        tolls = {k: reader.read(toll, f"classes.{classes[k].name}.toll") for k in paid if (toll := classes[k].toll)}
        return [times_flows(paid), times_flows(tolls), *graph.fold(roots, resolve)]
