"""Formulas of measures and parameters, such as the objective of an optimisation, treated as further measures."""

from collections.abc import Mapping, Sequence

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.formulas.derivative import differentiate
from mmeq.model.formulas.expression import Graph, Node
from mmeq.model.formulas.program import Program
from mmeq.model.measures import Measures

NOT_FINITE = 1e300  # stands for such a value, so that it shows at an end of the range


class MeasureFormulas:
    """The `parameter` leaves of the graph are the swept parameters, and then the measures."""

    def __init__(self, graph: Graph, roots: Sequence[int], inputs: int) -> None:
        self._graph, self._roots, zero = graph, list(roots), graph.constant(0)
        slopes = [differentiate(graph, root, Node("parameter", value=i)) for root in roots for i in range(inputs)]
        self.depends = np.array([slope is not None for slope in slopes]).reshape(len(roots), inputs)
        self._slopes = [zero if slope is None else slope for slope in slopes]

    def values(self, parameters: Floats, measures: Floats) -> Floats:
        """(formula, case)."""
        return self._run(self._roots, np.vstack([parameters, measures]))

    def slopes(self, parameters: Floats, measures: Floats) -> Floats:
        """(formula, parameter and then measure, case)."""
        return self._run(self._slopes, np.vstack([parameters, measures])).reshape(*self.depends.shape, -1)

    def inputs_of(self, formula: int) -> list[int]:
        return self._graph.leaves([self._roots[formula]], "parameter")

    def is_affine(self, formula: int, first_measure: int) -> bool:
        """In the measures, by its form."""
        copy = Graph()

        def visit(node: Node, args: list[int]) -> int:
            is_measure = node.op == "parameter" and node.value >= first_measure
            return copy.node("flow" if is_measure else node.op, *args, value=node.value)

        return copy.is_affine(self._graph.fold([self._roots[formula]], visit))

    def _run(self, roots: list[int], inputs: Floats) -> Floats:
        values = Program(self._graph, roots, {}).run({"parameter": inputs})
        return np.stack([np.broadcast_to(value, inputs.shape[1:]) for value in values])


class ExtendedMeasures:
    """Stands in for `Measures`, so that the range of a formula is sought as a whole, not put together from parts."""

    def __init__(self, measures: Measures, formulas: MeasureFormulas, names: Sequence[str]) -> None:
        self.base, self.formulas, self.names = measures, formulas, (*measures.names, *names)
        self.names_trips = measures.names_trips
        self._first = first = formulas.depends.shape[1] - len(measures.names)
        self._parts = [[i - first for i in formulas.inputs_of(f) if i >= first] for f in range(len(names))]
        varies = np.asarray(measures.varies)
        self.varies = np.append(varies, [varies[parts].any() for parts in self._parts])

    def totals(self, flows: Floats, parameters: Floats) -> Floats:
        own = self.base.totals(flows, parameters)
        values = np.vstack([own, self.formulas.values(parameters[: self._first], own)])
        return np.where(np.isfinite(values), values, NOT_FINITE)

    def gradient(self, weights: Floats, flows: Floats, parameters: Floats) -> Floats:
        count, own = len(self.base.names), self.base.totals(flows, parameters)
        slopes = self.formulas.slopes(parameters[: self._first], own)[:, self._first :]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        chained = np.einsum("fc,fmc->mc", weights[count:, 0], slopes)[:, None]
        return self.base.gradient(weights[:count] + chained, flows, parameters)

    def is_linear(self, measure: int, linear: Mapping[int, bool]) -> bool:
        """Of a formula, given the same of the measures that vary."""
        formula = measure - len(self.base.names)
        return self.formulas.is_affine(formula, self._first) and all(linear.get(i, True) for i in self._parts[formula])
