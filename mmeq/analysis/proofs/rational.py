"""Formulas and elimination in exact fractions, held in numpy arrays of objects. Slow, so one point at a time."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmeq.model import CostModel, Floats, Output
from mmeq.model.formulas.expression import Graph, Node

Fractions = NDArray[np.object_]

_RATIONAL: dict[str, Callable[..., Any]] = {"add": add, "sub": sub, "mul": mul, "div": truediv, "neg": neg}
as_fractions: Callable[[Floats], Fractions] = np.frompyfunc(Fraction, 1, 1)


def as_integers(table: Floats) -> Fractions:
    """A table of whole numbers with one case, without that axis."""
    return table[..., 0].astype(int).astype(object)


def exactly(graph: Graph, roots: Sequence[int], parameters: Floats, **leaves: Callable[..., Any]) -> list[Any]:
    """The roots at one point. Raises ArithmeticError if they are undefined, or need not be rational."""

    def leaf(node: Node) -> Any:
        if node.op in leaves:
            return leaves[node.op](node.value)
        return Fraction(node.value if node.op == "constant" else parameters[node.value])

    if any(graph.nodes[n].op not in (*_RATIONAL, *leaves, "constant", "parameter") for n in graph.needed_by(roots)):
        raise ArithmeticError
    try:
        return graph.evaluate(roots, leaf, _RATIONAL)
    except ValueError:  # a NaN
        raise ArithmeticError from None


def exactly_on_links(
    model: CostModel,
    outputs: Sequence[Output],
    parameters: Floats,
    flows: Sequence[Fractions] = (),
    coupled: Sequence[Fractions] = (),
) -> Fractions:
    """(output, link, case), as `exactly`. The slopes of affine costs need no `flows`, and then have one case."""
    results = np.empty((len(outputs), model.link_count, flows[0].shape[-1] if flows else 1), dtype=object)
    zero = model.graph.constant(0)
    for group, nodes in zip(model.groups, model.nodes, strict=True):
        values = exactly(
            model.graph,
            [nodes.get(output, zero) for output in outputs],
            parameters,
            flow=lambda k, links=group.links: flows[k][links],
            coupled=lambda c, links=group.links: coupled[c][links],
            attribute=lambda name, links=group.links: as_fractions(model.attributes[name][links, None]),
        )
        for result, value in zip(results, values, strict=True):
            result[group.links] = value
    return results


def eliminate(system: Fractions, count: int) -> None:
    """Gauss-Jordan in place, pivoting within the leading block. Raises ArithmeticError if it is singular."""
    for i in range(count):
        if not (candidates := i + np.flatnonzero(system[i:count, i])).size:
            raise ArithmeticError
        system[[i, candidates[0]]] = system[[candidates[0], i]]
        row = system[i] / Fraction(system[i, i])
        system -= system[:, i, None] * row
        system[i] = row


def is_semidefinite(matrix: Fractions) -> bool:
    """Whether the symmetric part has no negative eigenvalue."""
    matrix = matrix + matrix.T
    while len(matrix):
        pivot, column, matrix = Fraction(matrix[0, 0]), matrix[1:, 0], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        if pivot:
            matrix = matrix - column[:, None] * (column / pivot)
    return True
