"""The value of any formula on each link, at one point and one set of flows."""

from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.model.arrays import Floats
from mmeq.model.definition import Definition
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.expression import Node
from mmeq.model.formulas.program import OPERATIONS

# The coefficient of each class's flow in a formula that is a sum of flows times something.
_Coefficients = dict[int, Any] | None


class LinkValues:
    """`parameters` has a value for each swept one, and `flows` is (class, link). Either may hold NaN for unknown."""

    def __init__(self, definition: Definition, parameters: Floats, flows: Floats) -> None:
        self._definition, self._parameters, self._flows = definition, parameters, flows
        self._reader = FormulaReader(definition)

    def attribute(self, name: str) -> Floats:
        """With its overrides."""
        values = self._definition.network.attributes[name].copy()
        for formula, links in _by_formula(self._definition.overrides.get(name, {})).items():
            values[links] = self._value(self._node(formula), is_override=True)[links]
        return values

    def cost_of(self, k: int) -> Floats:
        """Without the toll; zero where the class is barred."""
        user_class = self._definition.classes[k]
        costs = self.of(user_class.cost or "0").copy()
        for formula, links in _by_formula(user_class.link_costs).items():
            costs[links] = self.of(formula)[links]
        return np.where(user_class.allowed, costs, 0)

    def of(self, formula: str) -> Floats:
        return self._value(self._node(formula))

    def per_trip(self, formula: str, k: int) -> Floats:
        """What one trip of class k adds to a formula that is flows times something; any other formula's own value."""
        root = self._node(formula)
        coefficients = self._coefficients(root)
        if not coefficients:
            return self._value(root)
        return np.broadcast_to(coefficients.get(k, 0.0), self._flows.shape[1])

    def _node(self, formula: str) -> int:
        return self._reader.node_of(formula, in_measure=True)

    def _value(self, root: int, is_override: bool = False) -> Floats:
        definition, count = self._definition, self._flows.shape[1]

        def visit(node: Node, args: list[Any]) -> Any:
            match node.op:
                case "constant":
                    return np.float64(node.value)
                case "attribute":
                    return definition.network.attributes[node.value] if is_override else self.attribute(node.value)
                case "parameter":
                    return self._parameters[node.value]
                case "flow":
                    return self._flows[node.value]
                case "cost_of":
                    return self.cost_of(node.value)
                case "trips_of":
                    raise InputError("measures: one that names trips_of is no sum along a path, so it has no skim")
                case "effect":
                    sent = np.broadcast_to(args[0], count)
                    return definition.effects[node.value] @ sent if isinstance(node.value, str) else sent[node.value]
            return OPERATIONS[node.op](*args)

        with np.errstate(all="ignore"):
            return np.broadcast_to(self._reader.graph.fold([root], visit)[0], count)

    def _coefficients(self, root: int) -> _Coefficients:
        """None if the formula has another form. Of two factors that have this one, the shorter counts the trips."""
        graph = self._reader.graph
        found: dict[int, _Coefficients] = {}
        for number in graph.needed_by([root]):
            op, args, value = graph.nodes[number]
            if op == "mul":
                args = tuple(sorted(args, key=lambda arg: (found[arg] is None, len(graph.needed_by([arg])))))
            found[number] = {value: 1.0} if op == "flow" else {} if graph.constant_value(number) == 0 else None
            # The arguments in which the operation is linear.
            linear = {"add": (0, 1), "sub": (0, 1), "neg": (0,), "mul": (0,), "div": (0,), "where": (1, 2)}.get(op, ())
            parts = [found[args[position]] for position in linear]
            if parts and None not in parts:
                values = [None if position in linear else self._value(arg) for position, arg in enumerate(args)]
                own = dict(zip(linear, (part or {} for part in parts), strict=True))
                with np.errstate(all="ignore"):
                    found[number] = {
                        k: OPERATIONS[op](*(own[i].get(k, 0.0) if i in own else each for i, each in enumerate(values)))
                        for k in set().union(*own.values())
                    }
        return found[root]


def _by_formula(formulas: Any) -> dict[str, list[int]]:
    links: dict[str, list[int]] = {}
    for link, formula in formulas.items():
        links.setdefault(formula, []).append(link)
    return links
