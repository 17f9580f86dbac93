"""The gap and Newton's equations of a tiny network, written out link by link as one formula.

Where each OD pair has at most two paths, the tables of links and paths are mostly zeros and ones. Without them a Newton
trial takes fewer passes over the cases. The arithmetic is the same.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, consecutive
from mmeq.model.costs import CostModel, Output
from mmeq.model.formulas.expression import Graph, Node
from mmeq.model.formulas.program import Program
from mmeq.model.listed.choice_set import ChoiceSet

_MOST_MOVES, _MOST_LINK_COSTS = 6, 12  # beyond these, the calls cost more than the passes save


class Equations(NamedTuple):
    """Each entry is a number or has the cases as its one axis. None may be written to."""

    excess: Sequence[Any]  # per class, what it pays above its cheapest paths
    total: Sequence[Any]  # per class, all that it pays
    least: Sequence[Any]  # per class, its least link cost
    pair_excess: list[Floats]  # per move, the part of `excess` that is in its OD pair
    system: list[list[Any]]  # per move, the Jacobian along the moves, and then what a trip saves by that move


class Unrolled:
    """For moving the flows of `classes`. A move shifts flow from the state's row `lose` to its row `gain`."""

    def __init__(self, costs: CostModel, routes: tuple[ChoiceSet, ...], classes: tuple[int, ...]) -> None:
        self._graph, self._routes = Graph(), routes
        self._rows = consecutive(own.count for own in routes)
        self._on_link = [self._formulas(costs, link) for link in range(costs.link_count)]
        moves = [(k, path) for k in classes for path in routes[k].alternatives.tolist()]
        self.gain = [self._rows[k].start + path for k, path in moves]
        self.lose = [self._rows[k].start + int(routes[k].first_path[path]) for k, path in moves]
        parts = [
            *zip(*map(self._gap_terms, classes), strict=True),
            [self._excess(*move) for move in moves],
            *([*(self._slope(*row, *column) for column in moves), self._saving(*row)] for row in moves),
        ]
        self._parts = consecutive(map(len, parts))
        self._program = Program(self._graph, [root for part in parts for root in part], {})

    def equations(self, state: Floats, parameters: Floats, demand: Sequence[Floats]) -> Equations:
        inputs = {"flow": state, "parameter": parameters, "demand": [trips for own in demand for trips in own]}
        values = self._program.run(inputs)
        excess, total, least, pair_excess, *system = (values[part] for part in self._parts)
        return Equations(excess, total, least, pair_excess, system)

    def _formulas(self, costs: CostModel, link: int) -> dict[Output, int]:
        """The costs and slopes of one link, by the path flows."""

        def visit(node: Node, args: list[int]) -> int:
            if node.op == "flow":
                paths = np.flatnonzero(self._routes[node.value].incidence[link]).tolist()
                return self._sum(self._flow(node.value, path) for path in paths)
            if node.op == "attribute":
                return self._graph.constant(costs.attributes[node.value][link])
            if node.op == "mul" and (one := self._graph.constant(1)) in args:
                return args[1 - args.index(one)]
            return self._graph.node(node.op, *args, value=node.value)

        (nodes,) = (nodes for group, nodes in zip(costs.groups, costs.nodes, strict=True) if link in group.links)
        return dict(zip(nodes, costs.graph.fold(list(nodes.values()), visit), strict=True))

    def _gap_terms(self, k: int) -> tuple[int, int, int]:
        node, routes = self._graph.node, self._routes[k]
        first_pair, least = sum(own.pairs.size for own in self._routes[:k]), []
        for pair in range(routes.pairs.size):
            paths = np.flatnonzero(routes.pair_of_path == pair).tolist()
            cheapest = reduce(partial(node, "min"), (self._path_cost(k, path) for path in paths))
            least.append(node("mul", cheapest, node("demand", value=first_pair + pair)))
        excess = [self._excess(k, path) for path in routes.alternatives.tolist()]
        costs = [own["cost", k] for own in self._on_link]
        # An infinite cost must leave the gap undefined, even on a link where nobody has a choice.
        excess += [node("sub", cost, cost) for cost, own in zip(costs, routes.moves.T, strict=True) if not own.any()]
        paid = self._sum(excess)
        return paid, self._sum([*least, paid]), reduce(partial(node, "min"), costs)

    def _excess(self, k: int, path: int) -> int:
        node, first = self._graph.node, int(self._routes[k].first_path[path])
        lose, gain = (node("mul", self._flow(k, own), self._saving(k, path)) for own in (first, path))
        return node("max", lose, node("neg", gain))

    def _saving(self, k: int, path: int) -> int:
        return self._graph.node("sub", self._path_cost(k, self._routes[k].first_path[path]), self._path_cost(k, path))

    def _slope(self, k: int, row: int, j: int, column: int) -> int:
        signs = self._direction(k, row) * self._direction(j, column)
        slopes = [(own.get(("local", k, j)), sign) for own, sign in zip(self._on_link, signs, strict=True)]
        along, against = ([slope for slope, sign in slopes if slope is not None and sign == way] for way in (1, -1))
        return self._graph.node("sub", self._sum(along), self._sum(against)) if against else self._sum(along)

    def _direction(self, k: int, path: int) -> Floats:
        routes = self._routes[k]
        return routes.incidence[:, path] - routes.incidence[:, routes.first_path[path]]

    def _path_cost(self, k: int, path: int) -> int:
        return self._sum(self._on_link[link]["cost", k] for link in np.flatnonzero(self._routes[k].incidence[:, path]))

    def _flow(self, k: int, path: int) -> int:
        return self._graph.node("flow", value=self._rows[k].start + path)

    def _sum(self, terms: Iterable[int]) -> int:
        return reduce(partial(self._graph.node, "add"), list(terms) or [self._graph.constant(0)])


@lru_cache(maxsize=8)
def unrolled(costs: CostModel, routes: tuple[ChoiceSet, ...], classes: tuple[int, ...]) -> Unrolled | None:
    return Unrolled(costs, routes, classes) if can_unroll(costs, routes, classes) else None


def can_unroll(costs: CostModel, routes: tuple[ChoiceSet, ...], classes: Sequence[int]) -> bool:
    moves = sum(len(routes[k].moves) for k in classes)
    is_tiny = 0 < moves <= _MOST_MOVES and costs.link_count * len(classes) <= _MOST_LINK_COSTS
    return is_tiny and not costs.couplings and all(own.binary for own in routes)
