"""Says in words why a cost or a measure is invalid at some flows: on which link, and in which operation."""

from typing import Any

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.costs import CostModel
from mmeq.model.definition import Definition
from mmeq.model.formulas.expression import Graph, Node
from mmeq.model.formulas.program import OPERATIONS

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^", "lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_LONGEST_FORMULA = 120


def first_fault(
    definition: Definition, formulas: CostModel, flows: Floats, parameters: Floats, negative: bool = True
) -> str | None:
    """Of the first formula that is not finite, or `negative`, at (class, link) flows and (swept parameter) values."""
    with np.errstate(all="ignore"):
        values = formulas.values("cost", flows[..., None], parameters[:, None])[..., 0]
    invalid = ~np.isfinite(values) | (negative & (values < 0))
    for row, link in np.argwhere(invalid)[:1]:
        return describe_fault(definition, formulas, row, link, flows, parameters)
    return None


def describe_fault(
    definition: Definition, formulas: CostModel, row: int, link: int, flows: Floats, parameters: Floats
) -> str:
    graph, names = formulas.graph, [user_class.name for user_class in definition.classes]
    root = next(group.costs[row] for group in formulas.groups if link in group.links)
    needed = graph.needed_by([root])
    with np.errstate(all="ignore"):
        coupled = formulas.coupled(flows[..., None], parameters[:, None])[:, link, 0]
        given: dict[str, Any] = {"flow": flows[:, link], "parameter": parameters, "coupled": coupled}
        given["attribute"] = {name: values[link] for name, values in formulas.attributes.items()}

        def leaf(node: Node) -> float:
            return np.float64(node.value if node.op == "constant" else given[node.op][node.value])

        values = dict(zip(needed, map(float, graph.evaluate(needed, leaf, OPERATIONS)), strict=True))
    place = f"{formulas.places[row]} on link {definition.network.link_ids[link]!r}"
    state = ", ".join(f"{name} = {flow:.6g}" for name, flow in zip(names, flows[:, link], strict=True))
    if np.isfinite(values[root]):
        return f"{place} is negative ({values[root]:.6g}) where {state}"
    node = graph.nodes[origin := _origin(graph, root, values)]
    if not node.args:
        return f"{place} is not finite, because what it receives from other links is not"

    def spell(node: Node, args: list[str]) -> str:
        if node.op in ("flow", "parameter"):
            return (names if node.op == "flow" else [*definition.swept, *map("trips_of({})".format, names)])[node.value]
        if not args:
            return f"{node.value:g}" if node.op == "constant" else "..." if node.op == "coupled" else node.value
        text = _written(node.op, args)
        return "..." if len(text) > _LONGEST_FORMULA else f"({text})" if node.op in _SIGNS else text

    formula = _written(node.op, graph.fold(node.args, spell))
    numbers = _written(node.op, [f"{values[arg]:.6g}" for arg in node.args])
    hint = "; share(part, whole) is 0 there" if node.op == "div" and np.isnan(values[origin]) else ""
    return f"{place} is not finite where {state}: {formula} is {numbers}{hint}"


def _origin(graph: Graph, number: int, values: dict[int, float]) -> int:
    """The operation that first gave a value that is not finite, among those which the result is taken from."""
    while True:
        op, args, _ = graph.nodes[number]
        if op == "where" and not np.isnan(values[args[0]]):
            args = (args[1] if values[args[0]] else args[2],)
        if not (invalid := [arg for arg in args if not np.isfinite(values[arg])]):
            return number
        number = invalid[0]


def _written(op: str, args: list[str]) -> str:
    if op in _SIGNS:
        return f" {_SIGNS[op]} ".join(args)
    if op == "neg":
        return f"-{args[0]}"
    return f"{op}({', '.join(arg[1:-1] if arg.startswith('(') else arg for arg in args)})"
