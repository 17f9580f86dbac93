"""With affine costs, settles in exact fractions whether a zero at the very edge of its face is an equilibrium there.

Round numbers often put an equilibrium just where a path is empty and yet as cheap as any, and intervals cannot tell.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np

from mmeq.analysis.proofs.polytope import Faces
from mmeq.model.arrays import Floats
from mmeq.model.costs import CostModel
from mmeq.model.expression import Graph, Node
from mmeq.model.listed.problem import ListedProblem

_RATIONAL: dict[str, Callable[..., Any]] = {"add": add, "sub": sub, "mul": mul, "div": truediv, "neg": neg}
_fractions: Callable[..., Any] = np.frompyfunc(Fraction, 1, 1)


def exactly(graph: Graph, roots: Sequence[int], parameters: Floats, **leaves: Callable[..., Any]) -> list[Any]:
    """The roots in fractions, at one point. Raises ArithmeticError if they are undefined, or need not be rational."""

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


def is_equilibrium_inside(problem: ListedProblem, point: int, faces: Sequence[Faces]) -> bool:
    """For one face of each class, on which the cost differences have exactly one zero. May raise ArithmeticError."""
    parameters, size = problem.parameters[:, point], sum(own.dimension for own in faces)
    # Everything is affine, so it is known by its values at the unit coordinates and, last, at zero.
    corners = np.split(np.eye(size, size + 1, dtype=int), np.cumsum([own.dimension for own in faces]))
    inputs = [
        np.vstack([np.repeat(_demand(problem, k, parameters)[:, None], size + 1, axis=1), corners[k].astype(object)])
        for k in problem.classes
    ]
    flows = [_whole(own.link_flows) @ values for own, values in zip(faces, inputs, strict=True)]
    costs = _costs(problem.model.costs, flows, parameters)
    excess = [_whole(own.detours) @ values for own, values in zip(faces, costs, strict=True)]
    mix = _mix_for_zero(np.vstack([values[: own.dimension] for own, values in zip(faces, excess, strict=True)]))
    return all(
        (values @ mix >= 0).all() and ((_whole(own.slack) @ given @ mix > 0) | ~own.slack.any(axis=(1, 2))).all()
        for own, values, given in zip(faces, excess, inputs, strict=True)
    )


def _whole(table: Floats) -> Any:
    return table[..., 0].astype(int).astype(object)


def _demand(problem: ListedProblem, k: int, parameters: Floats) -> Any:
    model = problem.model
    scale, *formulas = exactly(model.demand_graph, model.demand_nodes[k], parameters)
    trips = dict(zip(model.classes[k].trip_formulas, formulas, strict=True))
    given = model.classes[k].trips
    return np.array(
        [scale * (trips[w] if w in trips else Fraction(float(given[w]))) for w in problem.routes[k].pairs], object
    )


def _costs(model: CostModel, flows: list[Any], parameters: Floats) -> Any:
    def on_all_links(kind: str, count: int, coupled: list[Any]) -> Any:
        results = np.empty((count, *flows[0].shape), dtype=object)
        for group in model.groups:
            values = exactly(
                model.graph,
                getattr(group, kind),
                parameters,
                flow=lambda k, links=group.links: flows[k][links],
                coupled=lambda c, links=group.links: coupled[c][links],
                attribute=lambda name, links=group.links: _fractions(model.attributes[name][links, None]),
            )
            for result, value in zip(results, values, strict=True):
                result[group.links] = value
        return results

    sent = on_all_links("sources", len(model.couplings), [])
    coupled = [_fractions(matrix.toarray()) @ own for matrix, own in zip(model.couplings, sent, strict=True)]
    return on_all_links("costs", model.class_count, coupled)


def _mix_for_zero(values: Any) -> Any:
    """The weights, summing to 1, with which the columns sum to zero."""
    size = values.shape[1]
    system = np.zeros((size, size + 1), dtype=object)
    system[:-1, :-1], system[-1] = values, 1
    for i in range(size):
        pivot = i + np.flatnonzero(system[i:, i] != 0)[0]
        system[[i, pivot]] = system[[pivot, i]]
        row = system[i] / Fraction(system[i, i])
        system -= system[:, i, None] * row
        system[i] = row
    return system[:, -1]
