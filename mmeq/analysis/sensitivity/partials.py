"""The partial derivatives of a model's formulas, with the flows held still, at one case."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from mmeq.model import Floats, Formulation
from mmeq.model.costs import CostModel
from mmeq.model.formulas.derivative import differentiate
from mmeq.model.formulas.expression import Graph, Node
from mmeq.model.formulas.program import Program


def _slopes(graph: Graph, roots: Sequence[int]) -> dict[tuple[int, int], int]:
    """By the position of a root and a parameter that it names."""
    pairs = ((i, row) for i, root in enumerate(roots) for row in graph.leaves([root], "parameter"))
    found = {(i, row): differentiate(graph, roots[i], Node("parameter", value=row)) for i, row in pairs}
    return {key: node for key, node in found.items() if node is not None}


class LinkPartials:
    """Of the costs or the measures on each link. Flows are (class, link, 1), and parameters (parameter, 1)."""

    def __init__(self, formulas: CostModel) -> None:
        self._formulas, self._programs = formulas, []
        for group in formulas.groups:
            slopes = _slopes(formulas.graph, (*group.costs, *group.sources))
            program = Program(formulas.graph, list(slopes.values()), formulas.attributes_of(group))
            self._programs.append((group.links, list(slopes), program))

    def by_parameters(self, flows: Floats, parameters: Floats) -> Floats:
        """(formula, link, parameter)."""
        formulas, count = self._formulas, len(self._formulas.places)
        coupled = formulas.coupled(flows, parameters)
        found = np.zeros((count + len(coupled), formulas.link_count, len(parameters)))
        for links, keys, program in self._programs:
            values = program.run({"flow": flows[:, links], "parameter": parameters, "coupled": coupled[:, links]})
            for (row, parameter), value in zip(keys, values, strict=True):
                found[row, links, parameter] = np.broadcast_to(value, (links.size, 1))[:, 0]
        found[np.isnan(found) & (flows == 0).any(axis=0)] = 0.0  # x^p by p, at x = 0
        if len(coupled):
            for (kind, row, c), slope in formulas.slopes(flows, parameters).items():
                if kind == "coupled":
                    found[row] += np.nan_to_num(slope) * (formulas.couplings[c] @ found[count + c])
        return found[:count]


def jacobian(costs: CostModel, flows: Floats, parameters: Floats) -> csr_array:
    """Of all classes' costs by their flows. An infinite slope, as at zero flow, counts as 0."""
    slopes, classes = costs.slopes(flows, parameters), range(costs.class_count)

    def diagonal(slope: Any) -> Any:
        return diags_array(np.broadcast_to(np.where(np.isfinite(slope), slope, 0.0), flows.shape[1:])[:, 0])

    def block(k: int, j: int) -> Any:
        across = (diagonal(left) @ table @ diagonal(right) for left, table, right in costs.cross_terms(slopes, k, j))
        return sum(across, diagonal(slopes.get(("local", k, j), 0.0)))

    return csr_array(block_array([[block(k, j) for j in classes] for k in classes]))


def numbers_and_slopes(model: Formulation, roots: Sequence[int], parameters: Floats) -> tuple[Floats, Floats]:
    """Of formulas of the parameters alone: (formula,) and (formula, parameter)."""
    slopes = _slopes(model.demand_graph, roots)
    values = Program(model.demand_graph, [*roots, *slopes.values()], {}).run({"parameter": parameters})
    numbers, found = np.array([np.ravel(value)[0] for value in values]), np.zeros((len(roots), len(parameters)))
    for key, slope in zip(slopes, numbers[len(roots) :], strict=True):
        found[key] = slope
    return numbers[: len(roots)], found


def demand_slopes(model: Formulation, k: int, parameters: Floats) -> csr_array:
    """(OD pair, parameter)."""
    user_class, (values, slopes) = model.classes[k], numbers_and_slopes(model, model.demand_nodes[k], parameters)
    trips, pairs = user_class.trips.astype(float), np.array(list(user_class.trip_formulas), dtype=int)
    trips[pairs] = values[1:]
    chosen = csr_array((np.full(pairs.size, values[0]), (pairs, np.arange(pairs.size))), shape=(trips.size, pairs.size))
    return csr_array(csr_array(trips[:, None]) @ csr_array(slopes[:1]) + chosen @ csr_array(slopes[1:]))
