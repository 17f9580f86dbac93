"""Link costs of all classes and their exact derivatives, batched over cases."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.definition import Definition
from mmeq.model.formulas.derivative import differentiate
from mmeq.model.formulas.expression import Node
from mmeq.model.formulas.merge import Merged, merged
from mmeq.model.link_groups import LinkGroup, LinkGrouping
from mmeq.model.tally import current_tally

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# ("local", k, j): d cost_k / d flow_j on the same link; ("coupled", k, c): d cost_k / d coupled_c;
# ("source", c, j): d source_c / d flow_j.
SlopeKey = tuple[Literal["local", "coupled", "source"], int, int]
Slopes = dict[SlopeKey, Any]  # values broadcast against (link, case); a slope that is always zero is absent
Output = tuple[str, int] | SlopeKey  # ("cost", k), ("paid", k), ("sent", c) for a coupling's source, or a slope


class CostModel:
    """`flows` is a (link, case) array per class, and `parameters` is (swept parameter, case).

    A class's *cost* is the operator of its equilibrium condition. Under Wardrop's, that is what it has `paid`.
    """

    def __init__(self, definition: Definition, grouping: LinkGrouping) -> None:
        self.places = grouping.places
        self.graph, self.groups = grouping.graph, grouping.groups
        self.attributes, self.couplings = grouping.attributes, grouping.couplings
        self.link_count, self.class_count = sum(group.links.size for group in self.groups), len(definition.classes)
        formulas = [root for group in self.groups for root in (*group.costs, *group.sources)]
        self.affine = self.graph.is_affine(formulas)
        self.may_jump = self.graph.may_jump(formulas)
        self.nodes: list[dict[Output, int]] = [self._differentiate(group) for group in self.groups]
        self.slope_keys: list[SlopeKey] = sorted({key for nodes in self.nodes for key in nodes if len(key) == 3})
        self._programs: dict[tuple[Output, ...], list[Merged]] = {}
        self._outputs: dict[tuple[tuple[int, ...], bool], tuple[Output, ...]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_programs": {}}

    def _differentiate(self, group: LinkGroup) -> dict[Output, int]:
        nodes: dict[Output, int] = {}

        def add_slopes(kind: Any, row: int, root: int, leaf: str) -> None:
            for column in self.graph.leaves([root], leaf):
                if (slope := differentiate(self.graph, root, Node(leaf, value=column))) is not None:
                    nodes[kind, row, column] = slope

        for k, root in enumerate(group.costs):
            nodes["cost", k], nodes["paid", k] = root, group.paid[k]
            add_slopes("local", k, root, "flow")
            add_slopes("coupled", k, root, "coupled")
        for c, root in enumerate(group.sources):
            nodes["sent", c] = root
            add_slopes("source", c, root, "flow")
        return nodes

    def coupled(self, flows: Sequence[Floats] | Floats, parameters: Floats) -> Floats:
        """What each link receives from the others, as (coupling, link, case)."""
        received = np.empty((len(self.couplings), *flows[0].shape))
        if self.couplings:
            sent = self._run(tuple(("sent", c) for c in range(len(self.couplings))), flows, parameters, ())
            for c, matrix in enumerate(self.couplings):
                received[c] = matrix @ np.broadcast_to(sent[c], flows[0].shape)
        return received

    def evaluate(
        self,
        flows: Sequence[Floats] | Floats,
        parameters: Floats,
        classes: tuple[int, ...],
        slopes: bool = False,
        frozen: Floats | None = None,
    ) -> tuple[list[Floats], Slopes]:
        """The (link, case) costs of `classes` and, if asked, their slopes with respect to those classes' flows.

        `frozen`, a result of `coupled`, holds the effects between links still, as diagonalisation does.
        """
        if (classes, slopes) not in self._outputs:
            keys = [key for key in self.slope_keys if slopes and _concerns(key, classes)]
            self._outputs[classes, slopes] = (*(("cost", k) for k in classes), *keys)
        outputs = self._outputs[classes, slopes]
        if tally := current_tally():
            tally.add(parameters, len(classes) / self.class_count)
        shape = flows[0].shape
        coupled = self.coupled(flows, parameters) if frozen is None and self.couplings else frozen
        values = self._run(outputs, flows, parameters, coupled)
        costs = [cost if np.shape(cost) == shape else np.broadcast_to(cost, shape) for cost in values[: len(classes)]]
        return costs, {
            key: value
            for key, value in zip(outputs, values, strict=True)
            if len(key) == 3 and (frozen is None or key[0] == "local")
        }

    def values(self, kind: str, flows: Floats, parameters: Floats) -> Floats:
        """One kind of `Output` for all classes, as (class, link, case)."""
        outputs = tuple((kind, k) for k in range(len(self.places)))
        if tally := current_tally():
            tally.add(parameters, 1)
        values = self._run(outputs, flows, parameters, self.coupled(flows, parameters))
        return np.stack([np.broadcast_to(value, flows[0].shape) for value in values])

    def slopes(self, flows: Floats, parameters: Floats) -> Slopes:
        """Of all formulas."""
        values = self._run(tuple(self.slope_keys), flows, parameters, self.coupled(flows, parameters))
        return dict(zip(self.slope_keys, values, strict=True))

    def gradient(self, weights: Floats, flows: Floats, parameters: Floats) -> Floats:
        """Of the sum of all formulas times (formula, link, case) weights, by the (class, link, case) flows.

        A slope that is not finite, as that of a root at zero flow, counts as 0.
        """
        slopes = {key: np.where(np.isfinite(own), own, 0.0) for key, own in self.slopes(flows, parameters).items()}
        gradient = np.zeros(flows.shape)
        for row, j in np.ndindex(len(weights), self.class_count):
            gradient[j] += weights[row] * slopes.get(("local", row, j), 0.0)
            for received, table, sent in self.cross_terms(slopes, row, j):
                gradient[j] += sent * (table.T @ np.broadcast_to(weights[row] * received, flows[j].shape))
        return gradient

    def attributes_of(self, group: LinkGroup) -> dict[str, Floats]:
        return {name: values[group.links] for name, values in self.attributes.items()}

    def _run(self, outputs: tuple[Output, ...], flows: Any, parameters: Floats, coupled: Any) -> list[Any]:
        if outputs not in self._programs:
            zero = self.graph.constant(0)
            groups = [
                (group.links, [own.get(each, zero) for each in outputs])
                for group, own in zip(self.groups, self.nodes, strict=True)
            ]
            self._programs[outputs] = merged(self.graph, groups, self.attributes)
        programs = self._programs[outputs]
        if len(programs) == 1 and isinstance(programs[0].links, slice):
            by_link = [parameters[rows] for rows in programs[0].parameters]
            return programs[0].program.run(
                {"flow": flows, "parameter": parameters, "coupled": coupled, "by_link": by_link}
            )
        results = np.empty((len(outputs), *flows[0].shape))
        for links, program, own_parameters in programs:
            inputs = {
                "flow": [flow[links] for flow in flows],
                "parameter": parameters,
                "coupled": [received[links] for received in (() if coupled is None else coupled)],
                "by_link": [parameters[rows] for rows in own_parameters],
            }
            for result, value in zip(results, program.run(inputs), strict=True):
                result[links] = value
        return list(results)

    def cross_terms(self, slopes: Slopes, k: int, j: int) -> Iterator[tuple[Any, csr_array, Any]]:
        """Triples (left, W, right): block (k, j) of the Jacobian is its local diagonal plus each left W right."""
        for c, matrix in enumerate(self.couplings):
            if ("coupled", k, c) in slopes and ("source", c, j) in slopes:
                yield slopes["coupled", k, c], matrix, slopes["source", c, j]

    def slope_inputs(self, classes: tuple[int, ...]) -> set[int]:
        """The classes whose flows affect the slopes among `classes`."""
        if self.couplings:
            return set(range(self.class_count))
        keys = [key for key in self.slope_keys if _concerns(key, classes)]
        return set(self.graph.leaves([nodes[key] for nodes in self.nodes for key in keys if key in nodes], "flow"))

    def couples_links(self, k: int) -> bool:
        """Whether the cost of class k on one link depends on its own flow on another."""
        return any(True for _ in self.cross_terms(dict.fromkeys(self.slope_keys), k, k))


def _concerns(key: SlopeKey, classes: tuple[int, ...]) -> bool:
    kind, row, column = key
    return (kind == "source" or row in classes) and (kind == "coupled" or column in classes)
