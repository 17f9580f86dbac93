"""Bounds on a model's demand, costs and slopes, from the same formula graph that the solvers evaluate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from mmeq.analysis.proofs.intervals import OPERATIONS, Interval, joined, linear
from mmeq.model import Bools, CostModel, Floats, Formulation, Ints, Output
from mmeq.model.formulas.expression import COMPARISONS, Graph, Node

Arithmetic = Mapping[str, Callable[..., Interval]]
Entries = tuple[Ints, Ints, Interval]  # part of a block of the Jacobian: links of its rows, of its columns, values


def enclose(
    graph: Graph,
    roots: Sequence[int],
    leaves: Mapping[str, Callable[..., Interval]],
    arithmetic: Arithmetic = OPERATIONS,
) -> list[Interval]:
    """`leaves` gives, for each kind of leaf but constants, its bounds as a function of its `Node.value`."""

    def leaf(node: Node) -> Interval:
        return Interval(np.float64(node.value)) if node.op == "constant" else leaves[node.op](node.value)

    return graph.evaluate(roots, leaf, arithmetic)


def demand_bounds(model: Formulation, k: int, parameters: Floats) -> Interval:
    """The trips of class k as (OD pair, case)."""
    user_class = model.classes[k]
    leaves = {"parameter": lambda row: Interval(parameters[row])}
    scale, *formulas = enclose(model.demand_graph, model.demand_nodes[k], leaves)
    lo, hi = np.tile(user_class.trips.astype(float)[:, None], (2, 1, parameters.shape[-1]))
    for pair, trips in zip(user_class.trip_formulas, formulas, strict=True):
        lo[pair], hi[pair] = trips.lo, trips.hi
    return Interval(lo, hi) * scale


class CostBounds:
    """Costs and slopes over all flows within some bounds, which are (link, case) for each class."""

    def __init__(
        self, model: CostModel, flows: Sequence[Interval], parameters: Floats, arithmetic: Arithmetic = OPERATIONS
    ) -> None:
        self._model, self._flows, self._parameters, self._arithmetic = model, flows, parameters, arithmetic
        self._shape = (model.link_count, parameters.shape[-1])

    def costs(self, classes: Sequence[int]) -> list[Interval]:
        return self._outputs([("cost", k) for k in classes])

    def jacobian(self, rows: Sequence[int], columns: Sequence[int]) -> dict[tuple[int, int], list[Entries]]:
        """The blocks for some classes, each a sum of parts. Unknown in cases where a cost may jump."""
        keys = [
            (kind, row, column)
            for kind, row, column in self._model.slope_keys
            if (kind == "source" or row in rows) and (kind == "coupled" or column in columns)
        ]
        slopes = dict(zip(keys, self._outputs(keys), strict=True))
        blocks = {(k, j): list(self._entries(slopes, k, j)) for k in rows for j in columns}
        if self._model.may_jump:
            links, steady = np.arange(self._shape[0]), self._without_jumps()
            for parts in blocks.values():
                parts.append((links, links, Interval(np.zeros(self._shape)).only(steady)))
        return blocks

    def _entries(self, slopes: dict, k: int, j: int) -> Iterator[Entries]:
        if ("local", k, j) in slopes:
            links = np.arange(self._shape[0])
            yield links, links, slopes["local", k, j]
        for received, weights, sent in self._model.cross_terms(slopes, k, j):
            table = weights.tocoo()
            yield table.row, table.col, received[table.row] * Interval(table.data[:, None]) * sent[table.col]

    def _without_jumps(self) -> Bools:
        """Per case, whether each test of a flow has one outcome throughout."""
        graph, steady = self._model.graph, np.ones(self._shape[1], dtype=bool)
        for group in self._model.groups:
            needed = graph.needed_by((*group.costs, *group.sources))
            tests = [number for number in needed if graph.nodes[number].op in COMPARISONS]
            tests += [graph.nodes[number].args[0] for number in needed if graph.nodes[number].op == "where"]
            for outcome in self._on_links(group.links, [number for number in tests if graph.varies[number]]):
                steady &= np.broadcast_to(outcome.zero | outcome.nonzero, (group.links.size, steady.size)).all(axis=0)
        return steady

    @cached_property
    def _coupled(self) -> list[Interval]:
        couplings, received = self._model.couplings, []
        for matrix, sent in zip(couplings, self._outputs([("sent", c) for c in range(len(couplings))]), strict=True):
            table = matrix.tocoo()
            adder = 1.0 * (np.arange(self._shape[0])[:, None] == table.row)
            received.append(linear(adder[..., None], Interval(table.data[:, None]) * sent[table.col]))
        return received

    def _outputs(self, outputs: Sequence[Output]) -> list[Interval]:
        model = self._model
        zero = model.graph.constant(0)
        parts = []
        for group, nodes in zip(model.groups, model.nodes, strict=True):
            found = self._on_links(group.links, [nodes.get(output, zero) for output in outputs])
            parts.append([bounds.spread_to((group.links.size, self._shape[1])) for bounds in found])
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([group.links for group in model.groups]))
        return [joined(pieces)[order] for pieces in zip(*parts, strict=True)]

    def _on_links(self, links: Ints, roots: Sequence[int]) -> list[Interval]:
        rows = slice(None) if links.size == self._shape[0] else links
        leaves = {
            "flow": lambda k: self._flows[k][rows],
            "coupled": lambda c: self._coupled[c][rows],
            "attribute": lambda name: Interval(self._model.attributes[name][rows, None]),
            "parameter": lambda row: Interval(self._parameters[row]),
        }
        return enclose(self._model.graph, roots, leaves, self._arithmetic)
