"""Marginal costs: the gradient of the total cost of some classes by one class's link flows, as formulas.

With T the sum over links and those classes of x_j t_j, one more trip of class k on link a adds
    t_k(a) + sum_j x_j(a) dt_j/dx_k (a) + sum_c ds_c/dx_k (a) * sum_b W_c[b, a] m_c(b),
where s_c is what a link sends through the coupling W_c, and m_c(b) = sum_j x_j(b) dt_j/d(received c) is the harm that
it does on link b. The result is made of the same leaves as any cost, so all derivatives and proofs follow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.definition import Definition
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.derivative import differentiate
from mmeq.model.formulas.expression import Node
from mmeq.model.link_groups import LinkGroup, LinkGrouping

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_RECEIVERS = 32  # links on which one link has an effect that is not linear
_BESIDE_ZERO = 1e-100


class MarginalGrouping(LinkGrouping):
    """The costs of a class that minimises a total become its marginal costs. What it has `paid` stays."""

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        super().__init__(definition, reader)
        self.places = [
            f"the marginal cost of {own.name}" if own.condition.minimised(k, len(self.places)) else place
            for k, (own, place) in enumerate(zip(definition.classes, self.places, strict=True))
        ]
        self._given = len(self.couplings)  # those that come after these carry harm back to where it was caused
        self._sources = [[group.sources[c] for group in self.groups] for c in range(self._given)]
        self._added: dict[object, int] = {}
        self._group_of = np.empty(self._link_count, dtype=int)
        for number, group in enumerate(self.groups):
            self._group_of[group.links] = number
        costs = np.array([group.costs for group in self.groups])[self._group_of]
        for k, own in enumerate(definition.classes):
            if totalled := own.condition.minimised(k, len(definition.classes)):
                costs[own.allowed, k] = self._marginal(k, totalled)[own.allowed]
        rows, inverse = np.unique(np.column_stack([self._group_of, costs]), axis=0, return_inverse=True)
        self.groups = tuple(
            replace(
                self.groups[old],
                links=np.flatnonzero(inverse.ravel() == number),
                costs=tuple(roots),
                sources=tuple(sources[old] for sources in self._sources),
            )
            for number, (old, *roots) in enumerate(rows.tolist())
        )

    def _marginal(self, k: int, totalled: tuple[int, ...]) -> Ints:
        """Per link, a node."""
        graph, flow = self.graph, Node("flow", value=k)
        local = [self._sum([group.paid[k], self._harm(group, totalled, flow)]) for group in self.groups]
        nodes = np.array(local)[self._group_of]
        for c in range(self._given):
            sent = [self._slope(group.sources[c], flow, group) for group in self.groups]
            harms = [self._harm(group, totalled, Node("coupled", value=c)) for group in self.groups]
            if set(sent) == {None} or set(harms) == {None}:
                continue
            for links, caused in self._caused(c, [self._sum([harm]) for harm in harms], k):
                if (slope := sent[self._group_of[links[0]]]) is not None:
                    term = graph.node("mul", slope, caused)
                    nodes[links] = [graph.node("add", node, term) for node in nodes[links].tolist()]
        return nodes

    def _harm(self, group: LinkGroup, totalled: tuple[int, ...], leaf: Node) -> int | None:
        # Classes with one slope are added up first: a proof can then see that they count alike.
        flows = defaultdict(list)
        for j in totalled:
            flows[self._slope(group.paid[j], leaf, group)].append(self.graph.node("flow", value=j))
        terms = [self.graph.node("mul", self._sum(own), slope) for slope, own in flows.items() if slope is not None]
        return self._sum(terms) if terms else None

    def _slope(self, root: int, leaf: Node, group: LinkGroup) -> int | None:
        """That of a root is infinite at zero flow, although its product with the flow is 0. It is taken beside zero."""
        graph, slope = self.graph, differentiate(self.graph, root, leaf)

        def is_root(node: Node) -> bool:
            if node.op not in ("sqrt", "pow") or not graph.varies[node.args[0]]:
                return False
            exponent = graph.nodes[node.args[-1]]
            if node.op == "sqrt" or exponent.op not in ("constant", "attribute"):
                return True
            values = self.attributes[exponent.value][group.links] if exponent.op == "attribute" else exponent.value
            return bool(np.any((values > 0) & (values < 1)))

        def beside_zero(node: Node, args: list[int]) -> int:
            same = graph.node(node.op, *args, value=node.value)
            return graph.node("max", same, graph.constant(_BESIDE_ZERO)) if node.op == "flow" else same

        if slope is None or not any(is_root(graph.nodes[number]) for number in graph.needed_by([root])):
            return slope if slope is None else graph.fold([slope], self._without_zero_powers)[0]
        return graph.fold([slope], beside_zero)[0]

    def _without_zero_powers(self, node: Node, args: list[int]) -> int:
        """Where some links have a power of 0, the next derivative would be 0 / 0 on those that are empty."""
        graph = self.graph
        exponent = graph.nodes[args[1]] if node.op == "power_slope" else node
        if exponent is node or exponent.op != "attribute" or (powers := self.attributes[exponent.value]).all():
            return graph.node(node.op, *args, value=node.value)
        self.attributes[name := f"`{exponent.value} less one"] = np.where(powers == 0, 1.0, powers - 1)
        return graph.node("mul", args[1], graph.node("pow", args[0], graph.node("attribute", value=name)))

    def _caused(self, c: int, harms: list[int], k: int) -> list[tuple[Ints, int]]:
        """Links of one group, with the node of the harm that a unit which they send through coupling c does."""
        from scipy.sparse import csr_array  # slow to import

        back = csr_array(self.couplings[c].T)
        counts, members = np.diff(back.indptr), defaultdict(list)
        if not self.graph.leaves(harms, "coupled"):
            sending = [group.links[counts[group.links] > 0] for group in self.groups]
            return [(links, self._received((c, *harms), back, harms)) for links in sending if links.size]
        if counts.max() > MOST_RECEIVERS:
            self._reader.report(
                f"classes.{self._definition.classes[k].name}: marginal costs are worked out where a link has an effect "
                f"that is not linear on at most {MOST_RECEIVERS} others, and link "
                f"{self._definition.network.link_ids[int(counts.argmax())]!r} has one on {counts.max():,}"
            )
            return []
        # A source cannot hold what its link receives. So the sender works the harm out, one receiver at a time.
        ranks = []
        for rank in range(counts.max()):
            senders = np.flatnonzero(counts > rank)
            weights, entries = np.zeros(self._link_count), back.indptr[senders] + rank
            weights[senders] = back.data[entries]
            ranks.append((weights, csr_array((np.ones(senders.size), (senders, back.indices[entries])), back.shape)))
        for link in np.flatnonzero(counts).tolist():
            receivers = back.indices[back.indptr[link] : back.indptr[link + 1]]
            members[self._group_of[link], *self._group_of[receivers]].append(link)
        return [
            (
                np.array(links),
                self._sum(
                    self._on_receiver(harms[g], (c, i), *ranks[i], np.array(links)) for i, g in enumerate(groups)
                ),
            )
            for (_, *groups), links in members.items()
        ]

    def _on_receiver(self, harm: int, key: tuple, weights: Floats, receiver: csr_array, links: Ints) -> int:
        """The weighted harm, as a formula of the `links` that send it. `receiver` picks the link that each harms."""
        from scipy.sparse import csr_array, diags_array

        graph = self.graph

        def attribute(name: object, values: Floats) -> int:
            self.attributes[label := f"`{key} {name}"] = values  # no formula can spell a name with a backtick
            return graph.node("attribute", value=label)

        def visit(node: Node, args: list[int]) -> int:
            if node.op == "attribute":
                return attribute(node.value, receiver @ self.attributes[node.value])
            if node.op == "flow":
                return self._received((key, node), receiver, [graph.node("flow", value=node.value)] * len(self.groups))
            if node.op != "coupled":
                return graph.node(node.op, *args, value=node.value)
            felt, sources = receiver @ self.couplings[node.value], self._sources[node.value]
            others = csr_array(felt - diags_array(felt.diagonal()))
            others.eliminate_zeros()
            own = graph.node("mul", attribute(node.value, felt.diagonal()), sources[self._group_of[links[0]]])
            parts = [own] if felt.diagonal()[links].any() else []
            return self._sum(parts + ([self._received((key, node), others, sources)] if others[links].nnz else []))

        return graph.node("mul", attribute("", weights), graph.fold([harm], visit)[0])

    def _received(self, key: object, matrix: csr_array, sources: list[int]) -> int:
        """The leaf of a further coupling, which has a source for each group."""
        if key not in self._added:
            self._added[key] = len(self.couplings)
            self.couplings += (matrix,)
            self._sources.append(sources)
        return self.graph.node("coupled", value=self._added[key])

    def _sum(self, terms: Iterable[int | None]) -> int:
        present = [term for term in terms if term is not None] or [self.graph.constant(0)]
        return reduce(lambda left, right: self.graph.node("add", left, right), present)
