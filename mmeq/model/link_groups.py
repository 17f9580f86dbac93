"""Sorts links into groups that share their formulas, and specialises the formulas to each group."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.definition import Definition, UserClass
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.expression import Graph, Node
from mmeq.wording import named_links

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BARRED = -1


class MissingAttribute(str):
    """The message for an attribute that a formula needs and some links lack, with the first of those."""

    attribute: str
    link: int

    @classmethod
    def of(cls, message: str, attribute: str, link: int) -> MissingAttribute:
        problem = cls(message)
        problem.attribute, problem.link = attribute, link
        return problem


@dataclass(frozen=True, eq=False)
class LinkGroup:
    """Links with the same formulas, as nodes of the cost model's graph."""

    links: Ints
    costs: tuple[int, ...]  # per class, the operator of its equilibrium condition; zero where the class is barred
    paid: tuple[int, ...]  # per class, the cost with the toll
    sources: tuple[int, ...]  # per coupling


class LinkGrouping:
    """The groups, their graph and attributes, and the couplings between links.

    The leaf `coupled` c stands for couplings[c] @ (sources[c] over all links). No coupling has a diagonal: a link's
    effect on itself is part of its own formula.
    """

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        self._definition, self._reader = definition, reader
        self._link_count = len(definition.network.link_ids)
        self.graph, self.places = Graph(), self._places()
        self.attributes = dict(definition.network.attributes)
        members = self._group(self._read_roots())
        users: dict[Node, Bools] = defaultdict(lambda: np.zeros(self._link_count, dtype=bool))
        for (costs, _), links in members.items():
            for number in reader.graph.needed_by(root for root in costs if root != BARRED):
                if reader.graph.nodes[number].op == "effect":
                    users[reader.graph.nodes[number]][links] = True
        self._effects = list(users)
        weights = [self._weights(effect, used) for effect, used in users.items()]
        self.couplings = tuple(others for _, others in weights)
        self._own_weights = [own for own, _ in weights]
        self.groups = tuple(
            self._specialise(np.array(links), costs, dict(overrides)) for (costs, overrides), links in members.items()
        )

    def _read_roots(self) -> Ints:
        """(link, formula): the nodes in the reader's graph. Here each class has a formula, for what it pays."""
        roots = self._untolled_costs()
        for own, user_class in zip(roots.T, self._definition.classes, strict=True):
            distinct, inverse = np.unique(own, return_inverse=True)
            tolled = [cost if cost == BARRED else self._with_toll(cost, user_class) for cost in distinct.tolist()]
            own[:] = np.array(tolled)[inverse]
        return roots

    def _places(self) -> list[str]:
        """Where the study gives each formula."""
        return [f"classes.{user_class.name}.cost" for user_class in self._definition.classes]

    def _untolled_costs(self) -> Ints:
        definition, reader = self._definition, self._reader
        roots = np.full((self._link_count, len(definition.classes)), BARRED)
        for k, user_class in enumerate(definition.classes):
            place = f"classes.{user_class.name}.cost"
            if user_class.cost is not None:
                roots[:, k] = reader.read(user_class.cost, place)
            for link, formula in user_class.link_costs.items():
                roots[link, k] = reader.read(formula, f'{place}."{definition.network.link_ids[link]}"')
            if (missing := np.flatnonzero((roots[:, k] == BARRED) & user_class.allowed)).size:
                reader.report(f"{place}: no formula for {self._name_links(missing)}, and no default")
            roots[~user_class.allowed, k] = BARRED
        return roots

    def _group(self, roots: Ints) -> dict[tuple[tuple[int, ...], tuple[tuple[str, int], ...]], list[int]]:
        definition, reader = self._definition, self._reader
        link_ids = definition.network.link_ids
        overrides: dict[int, list[tuple[str, int]]] = defaultdict(list)
        for name, formulas in definition.overrides.items():
            for link, formula in formulas.items():
                place = f"{name} of link {link_ids[link]!r}"
                overrides[link].append((name, reader.read(formula, place, without=("flow", "effect"))))
        members = defaultdict(list)
        for link, costs in enumerate(roots.tolist()):
            members[tuple(costs), tuple(overrides.get(link, ()))].append(link)
        return members

    def _with_toll(self, cost: int, user_class: UserClass) -> int:
        if user_class.toll is None:
            return cost
        reader, place = self._reader, f"classes.{user_class.name}"
        toll = reader.read(user_class.toll, f"{place}.toll")
        if user_class.value_of_time is not None:
            toll = reader.graph.node("div", toll, reader.read(user_class.value_of_time, f"{place}.value_of_time"))
        return reader.graph.node("add", cost, toll)

    def _weights(self, effect: Node, used: Bools) -> tuple[Floats, csr_array]:
        """The weight of each link on itself, and those of the other links."""
        from scipy.sparse import csr_array, diags_array  # slow to import, and most small studies do without

        if isinstance(effect.value, str):
            matrix = diags_array(used.astype(float)) @ self._definition.effects[effect.value]
        else:
            rows, shape = np.flatnonzero(used), (self._link_count, self._link_count)
            matrix = csr_array((np.ones(rows.size), (rows, np.full(rows.size, effect.value))), shape=shape)
        others = csr_array(matrix - diags_array(matrix.diagonal()))
        others.eliminate_zeros()
        return matrix.diagonal(), others

    def _specialise(self, links: Ints, costs: tuple[int, ...], overrides: dict[str, int]) -> LinkGroup:
        graph, source = self.graph, self._reader.graph
        replaced: dict[str, int] = {}

        def visit(node: Node, args: list[int]) -> int:
            if node.op == "attribute":
                return replaced[node.value] if node.value in replaced else self._attribute(node.value, links)
            if node.op == "effect":
                return self._coupled(self._effects.index(node), args[0], links)
            if node.op == "pow" and graph.constant_value(args[1]) in (0, 1):
                return args[0] if graph.constant_value(args[1]) else graph.constant(1)
            return graph.node(node.op, *args, value=node.value)

        replaced.update(zip(overrides, source.fold(list(overrides.values()), visit), strict=True))
        zero = source.constant(0)
        roots = source.fold([zero if root == BARRED else root for root in costs], visit)
        for place, root in zip(self.places, roots, strict=True):
            self._check_cells(root, links, place)
        sources = []
        for effect, matrix in zip(self._effects, self.couplings, strict=True):
            read = np.intersect1d(links, matrix.indices)
            sources += source.fold([effect.args[0] if read.size else zero], visit)
            self._check_cells(sources[-1], read, f"effects.{effect.value}")
        return LinkGroup(links, tuple(roots), tuple(roots), tuple(sources))

    def _attribute(self, name: str, links: Ints) -> int:
        # As a constant, a shared power of 1 shows that a cost is affine, and one of 4 becomes two products.
        values = self.attributes[name][links]
        uniform = (values == values[0]).all()
        return self.graph.constant(values[0]) if uniform else self.graph.node("attribute", value=name)

    def _coupled(self, coupling: int, source: int, links: Ints) -> int:
        graph = self.graph
        others = graph.node("coupled", value=coupling) if self.couplings[coupling][links].nnz else graph.constant(0)
        if not self._own_weights[coupling][links].any():
            return others
        name = f"`own weight {coupling}"  # no formula can spell a name with a backtick
        self.attributes[name] = self._own_weights[coupling]
        return graph.node("add", graph.node("mul", self._attribute(name, links), source), others)

    def _check_cells(self, root: int, links: Ints, place: str) -> None:
        for name in self.graph.leaves([root], "attribute"):
            if (missing := links[np.isnan(self.attributes[name][links])]).size:
                message = f"{place}: {name!r} is missing on {self._name_links(missing)}"
                self._reader.report(MissingAttribute.of(message, name, int(missing[0])))

    def _name_links(self, links: Ints) -> str:
        return named_links([self._definition.network.link_ids[link] for link in links])
