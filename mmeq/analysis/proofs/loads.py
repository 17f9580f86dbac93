"""Link costs that depend on the flows through one weighted sum of them, their *load*, as BPR's do.

Such a cost is a function of one number, so a table of its bounds can be read backwards: from a cost to the loads that
may give it. The form of the formula decides whether there is a load, and intervals bound its weights.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from mmeq.analysis.proofs.enclosures import enclose
from mmeq.analysis.proofs.intervals import OPERATIONS, Interval
from mmeq.model import CostModel, Floats, Ints
from mmeq.model.formulas.expression import Graph

_CELLS = 4096


def load_node(graph: Graph, root: int) -> int | None:
    """The affine node through which alone the flows reach the root; None if there is none."""
    while not graph.is_affine([root]):
        pending = {root}
        while len(pending := _without_latest(graph, pending)) > 1:
            if not graph.nodes[max(pending)].args:
                return None
        (root,) = pending
    return root


def _without_latest(graph: Graph, nodes: set[int]) -> set[int]:
    """With its arguments in its place, as far as they depend on flows."""
    latest = max(nodes)
    return (nodes - {latest}) | {arg for arg in graph.nodes[latest].args if graph.varies[arg]}


def has_loads(costs: CostModel) -> bool:
    roots = (root for group in costs.groups for root in group.costs)
    return not costs.couplings and all(load_node(costs.graph, root) is not None for root in roots)


class Loads:
    """At one point, with flows from zero to `most`. A load is `weights` times its link's flows, so 0 without any."""

    def __init__(self, model: CostModel, parameters: Floats, most: Floats) -> None:
        self._model, self._parameters = model, parameters
        self._nodes = [
            (group.links, k, root, load_node(model.graph, root))
            for group in model.groups
            for k, root in enumerate(group.costs)
        ]
        lo, hi = np.empty((2, model.link_count, len(most), len(most) + 1))
        for links, k, _, load in self._nodes:
            assert load is not None
            # At a unit of each class's flow, and last at none.
            units = {"flow": lambda j: Interval(np.eye(len(most) + 1)[j])}
            (values,) = enclose(model.graph, [load], {**self._leaves(links), **units})
            lo[links, k], hi[links, k] = values.lo, values.hi
        self._offsets = Interval(lo[..., -1:], hi[..., -1:])
        self.weights = Interval(lo, hi)[..., :-1] - self._offsets  # (link, class that pays, class that flows)
        terms = self.weights * Interval(np.zeros(len(most)), most)
        self.reach = sum((terms[..., j] for j in range(1, len(most))), terms[..., 0])

    def _leaves(self, links: Ints) -> Mapping[str, Callable[..., Interval]]:
        return {
            "constant": lambda value: Interval(np.float64(value)),
            "attribute": lambda name: Interval(self._model.attributes[name][links, None]),
            "parameter": lambda row: Interval(self._parameters[row]),
        }

    def costs(self, loads: Interval) -> Interval:
        """Both are (link, class, ...). The bounds are infinite where nothing is known."""
        flat = loads.each(lambda end: end.reshape(*end.shape[:2], -1)) + self._offsets
        lo, hi = np.empty((2, *flat.lo.shape))
        for links, k, root, load in self._nodes:
            bounds = _enclose_above(self._model.graph, root, load, flat[links, k], self._leaves(links))
            lo[links, k], hi[links, k] = bounds.lo, bounds.hi
        known = Interval(np.where(lo <= hi, lo, -np.inf), np.where(lo <= hi, hi, np.inf))
        return known.each(lambda end: end.reshape(loads.lo.shape))

    @cached_property
    def table(self) -> tuple[Interval, Interval]:
        """(link, class, cell): rising loads that cover all feasible ones, and their costs."""
        loads = cells(self.reach, _CELLS)
        return loads, self.costs(loads)

    def within(self, k: int, levels: Floats) -> Interval:
        """(link, level): the least load at which class k may pay this or more, and the greatest for this or less.

        They are infinite, the wrong way round, where there is no such load.
        """
        (loads, costs), lo, hi = self.table, [], []
        for link in range(len(loads.lo)):
            too_cheap = np.searchsorted(np.maximum.accumulate(costs.hi[link, k]), levels, side="left")
            not_too_dear = np.searchsorted(np.minimum.accumulate(costs.lo[link, k, ::-1])[::-1], levels, side="right")
            lo.append(np.append(loads.lo[link, k], np.inf)[too_cheap])
            hi.append(np.append(-np.inf, loads.hi[link, k])[not_too_dear])
        return Interval(np.array(lo), np.array(hi))


def cells(whole: Interval, count: int) -> Interval:
    """Equal parts along a new last axis, with no gap between them."""
    lo, hi = whole.lo[..., None], whole.hi[..., None]
    edges = np.concatenate([np.minimum(lo + (hi - lo) * (np.arange(count) / count), hi), hi], axis=-1)
    return Interval(edges[..., :-1], edges[..., 1:])


def _enclose_above(
    graph: Graph, root: int, load: int | None, bounds: Interval, leaves: Mapping[str, Callable[..., Interval]]
) -> Interval:
    """The root, where the node `load` has these bounds."""
    found = {load: bounds}
    for number in graph.needed_by([root]):
        op, args, value = graph.nodes[number]
        if number not in found and op != "flow" and all(arg in found for arg in args):
            found[number] = OPERATIONS[op](*map(found.__getitem__, args)) if args else leaves[op](value)
    return found[root]
