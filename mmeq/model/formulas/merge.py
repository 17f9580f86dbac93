"""Evaluates together the groups of links whose formulas differ only in their numbers and parameters.

A toll of its own on each of twenty links makes twenty groups, and numpy would spend its time on calls.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.formulas.expression import Graph, Node
from mmeq.model.formulas.program import Program, multiply_out_powers

_NUMBERS = ("constant", "attribute")


class Merged(NamedTuple):
    links: Any  # their positions, or a slice
    program: Program  # with the further input `by_link`
    parameters: list[Ints]  # for each of those inputs, the row of each link's parameter


def merged(
    graph: Graph, groups: Sequence[tuple[Ints, Sequence[int]]], attributes: Mapping[str, Floats]
) -> list[Merged]:
    """From the links and the roots of each group."""
    alike: dict[Any, list[tuple[Ints, list[Node]]]] = defaultdict(list)
    for links, roots in groups:
        form, leaves = _form(*multiply_out_powers(graph, roots))
        alike[form].append((links, leaves))
    return [_merge(form, members, attributes) for form, members in alike.items()]


def _form(graph: Graph, roots: list[int]) -> tuple[Any, list[Node]]:
    """The steps and the roots with a slot for each use of a number or a parameter, and what fills the slots."""
    steps: list[Node] = []
    leaves: list[Node] = []

    def step_of(own: int | Node) -> int:
        if isinstance(own, Node):
            steps.append(Node("number" if own.op in _NUMBERS else own.op, value=len(leaves)))
            leaves.append(own)
            return len(steps) - 1
        return own

    def visit(node: Node, args: list[Any]) -> Any:
        if node.op in (*_NUMBERS, "parameter"):
            return node
        steps.append(Node(node.op, tuple(map(step_of, args)), node.value))
        return len(steps) - 1

    results = tuple(map(step_of, graph.fold(roots, visit)))
    return (tuple(steps), results), leaves


def _merge(form: Any, members: list[tuple[Ints, list[Node]]], attributes: Mapping[str, Floats]) -> Merged:
    graph, columns, parameters = Graph(), dict[str, Floats](), list[Ints]()

    def filled(slot: int) -> int:
        own = [(links, leaves[slot]) for links, leaves in members]
        if (first := own[0][1]).op != "attribute" and all(leaf == first for _, leaf in own):
            return graph.node(first.op, value=first.value)
        values = np.concatenate(
            [
                attributes[leaf.value][links] if leaf.op == "attribute" else np.full(links.size, leaf.value)
                for links, leaf in own
            ]
        )
        if first.op == "parameter":
            parameters.append(values.astype(int))
            return graph.node("by_link", value=len(parameters) - 1)
        columns[str(slot)] = values
        return graph.node("attribute", value=str(slot))

    numbers: list[int] = []
    for op, args, value in form[0]:
        is_slot = op in ("number", "parameter")
        numbers.append(filled(value) if is_slot else graph.node(op, *(numbers[arg] for arg in args), value=value))
    links = np.concatenate([links for links, _ in members])
    place = slice(links[0], links[-1] + 1) if (np.diff(links) == 1).all() else links
    return Merged(place, Program(graph, [numbers[root] for root in form[1]], columns), parameters)
