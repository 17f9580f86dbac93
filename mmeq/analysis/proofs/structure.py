"""Facts about a link's slopes that intervals cannot establish, and that the form of the formulas can."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from math import prod
from operator import and_

import numpy as np

from mmeq.analysis.proofs.rational import exactly
from mmeq.model import Bools, Floats, Formulation
from mmeq.model.formulas.expression import COMPARISONS, Graph

# A degree is a number plus multiples of the exponents that are not constants, which are known by their nodes.
_Degree = dict[int | None, Fraction]


def is_homogeneous(graph: Graph, roots: Sequence[int]) -> bool:
    """Whether multiplying all flows by a positive number multiplies all the roots by one positive factor."""
    degrees: dict[int, _Degree] = {}
    for number in graph.needed_by(roots):
        if (degree := _degree(graph, number, degrees)) is None:
            return False
        degrees[number] = {term: size for term, size in degree.items() if size}
    return _common_degree(graph, roots, degrees) is not None


def _degree(graph: Graph, number: int, degrees: dict[int, _Degree]) -> _Degree | None:
    op, args, _ = graph.nodes[number]
    if not args:
        return {None: Fraction(graph.varies[number])}
    first, last = degrees[args[0]], degrees[args[-1]]
    if not any(degrees[arg] for arg in args):
        return {}
    if op in ("add", "sub", "neg", "abs", "min", "max"):
        return _common_degree(graph, args, degrees)
    if op in COMPARISONS:
        return None if _common_degree(graph, args, degrees) is None else {}
    if op == "where":
        return _common_degree(graph, args[1:], degrees)
    if op in ("mul", "div"):
        sign = 1 if op == "mul" else -1
        return {term: first.get(term, Fraction()) + sign * last.get(term, Fraction()) for term in first | last}
    if op == "sqrt":
        return {term: size / 2 for term, size in first.items()}
    if op in ("pow", "power_slope") and not graph.varies[args[1]] and list(first) == [None]:
        size, exponent, lowered = first[None], graph.constant_value(args[1]), int(op == "power_slope")
        if exponent is None:
            return {args[1]: size, None: -size * lowered}
        return {None: size * (Fraction(exponent) - lowered)} if np.isfinite(exponent) else None
    return None


def _common_degree(graph: Graph, nodes: Sequence[int], degrees: dict[int, _Degree]) -> _Degree | None:
    found = [degrees[number] for number in nodes if graph.constant_value(number) != 0] or [{}]
    return found[0] if all(degree == found[0] for degree in found) else None


def shared_flow_weights(model: Formulation, parameters: Floats, wanted: Bools) -> Floats:
    """(class, point): weights that make every link's Jacobian symmetric and of rank one; NaN if none are found.

    That is so where all classes react to one weighted flow. The determinant is then exactly zero, so the factors that
    the slopes have in common are cancelled, and what is left of them is compared in exact fractions.
    """
    graph, classes = model.costs.graph, range(len(model.classes))
    weights, links = np.full((len(classes), parameters.shape[-1]), np.nan), []
    for group, nodes in zip(model.costs.groups, model.costs.nodes, strict=True):
        allowed = [k for k in classes if model.classes[k].allowed[group.links[0]]]
        slopes = {(k, j): nodes.get(("local", k, j)) for k in allowed for j in allowed}
        present = {pair: root for pair, root in slopes.items() if root is not None}
        if 0 < len(present) < len(slopes):
            return weights
        if present:
            links.append(dict(zip(present, common_factors(graph, list(present.values()))[1], strict=True)))
    roots = [root for link in links for factors_left in link.values() for root in factors_left]
    _, firsts, inverse = np.unique(
        parameters[graph.leaves(roots, "parameter")], axis=1, return_index=True, return_inverse=True
    )
    for point in np.unique(firsts[inverse[wanted]]):
        with suppress(ArithmeticError):
            value = dict(zip(roots, exactly(graph, roots, parameters[:, point]), strict=True))
            matrices = [
                {pair: prod(map(value.__getitem__, left), start=Fraction(1)) for pair, left in link.items()}
                for link in links
            ]
            weights[:, point] = _symmetrising(matrices, classes)
    return weights[:, firsts[inverse]]


def common_factors(graph: Graph, roots: Sequence[int]) -> tuple[list[int], list[list[int]]]:
    """The factors that all the roots have, and those that are left of each."""
    factors = [_factors(graph, root) for root in roots]
    common = reduce(and_, factors)
    return list(common.elements()), [list((own - common).elements()) for own in factors]


def _factors(graph: Graph, root: int) -> Counter[int]:
    found: Counter[int] = Counter()
    for number in reversed(graph.needed_by([root])):
        found[root] += number == root
        if graph.nodes[number].op == "mul" and (times := found.pop(number, 0)):
            for arg in graph.nodes[number].args:
                found[arg] += times
    return +found


def _symmetrising(matrices: list[dict[tuple[int, int], Fraction]], classes: range) -> list[float] | float:
    whole = next((matrix for matrix in matrices if len(matrix) == len(classes) ** 2), None)
    if whole is None or any(entry <= 0 for matrix in matrices for entry in matrix.values()):
        return np.nan
    weights = [whole[0, k] / whole[k, 0] for k in classes]
    for matrix in matrices:
        first, _ = min(matrix)
        for (k, j), entry in matrix.items():
            symmetric = weights[k] * entry == weights[j] * matrix[j, k]
            if not symmetric or entry * matrix[first, first] != matrix[k, first] * matrix[first, j]:
                return np.nan
    # Equal weights prove more than others, so a weight that only rounds to 1 must not pass for it.
    return [float(weight) if weight == 1 or float(weight) != 1 else np.nextafter(1.0, 2.0) for weight in weights]
