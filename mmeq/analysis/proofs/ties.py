"""With affine costs, settles in exact fractions whether a zero at the very edge of its face is an equilibrium there.

Round numbers often put an equilibrium just where a path is empty and yet as cheap as any, and intervals cannot tell.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mmeq.analysis.proofs.polytope import Faces
from mmeq.analysis.proofs.rational import Fractions, as_fractions, as_integers, eliminate, exactly, exactly_on_links
from mmeq.model import CostModel, Floats
from mmeq.model.listed.problem import ListedProblem


def is_equilibrium_inside(problem: ListedProblem, point: int, faces: Sequence[Faces]) -> bool:
    """For one face of each class, on which the cost differences have exactly one zero. May raise ArithmeticError."""
    parameters, size = problem.parameters[:, point], sum(own.dimension for own in faces)
    # Everything is affine, so it is known by its values at the unit coordinates and, last, at zero.
    corners = np.split(np.eye(size, size + 1, dtype=int), np.cumsum([own.dimension for own in faces]))
    inputs = [
        np.vstack([np.repeat(_demand(problem, k, parameters)[:, None], size + 1, axis=1), corners[k].astype(object)])
        for k in problem.classes
    ]
    flows = [as_integers(own.link_flows) @ values for own, values in zip(faces, inputs, strict=True)]
    costs = _costs(problem.model.costs, flows, parameters)
    excess = [as_integers(own.detours) @ values for own, values in zip(faces, costs, strict=True)]
    mix = _mix_for_zero(np.vstack([values[: own.dimension] for own, values in zip(faces, excess, strict=True)]))
    return all(
        (values @ mix >= 0).all() and ((as_integers(own.slack) @ given @ mix > 0) | ~own.slack.any(axis=(1, 2))).all()
        for own, values, given in zip(faces, excess, inputs, strict=True)
    )


def _demand(problem: ListedProblem, k: int, parameters: Floats) -> Fractions:
    model = problem.model
    scale, *formulas = exactly(model.demand_graph, model.demand_nodes[k], parameters)
    trips = dict(zip(model.classes[k].trip_formulas, formulas, strict=True))
    given = model.classes[k].trips
    return np.array(
        [scale * (trips[w] if w in trips else Fraction(float(given[w]))) for w in problem.routes[k].pairs], object
    )


def _costs(model: CostModel, flows: list[Fractions], parameters: Floats) -> Fractions:
    sent = exactly_on_links(model, [("sent", c) for c in range(len(model.couplings))], parameters, flows)
    coupled = [as_fractions(matrix.toarray()) @ own for matrix, own in zip(model.couplings, sent, strict=True)]
    return exactly_on_links(model, [("cost", k) for k in range(model.class_count)], parameters, flows, coupled)


def _mix_for_zero(values: Fractions) -> Fractions:
    """The weights, summing to 1, with which the columns sum to zero."""
    size = values.shape[1]
    system = np.zeros((size, size + 1), dtype=object)
    system[:-1, :-1], system[-1] = values, 1
    eliminate(system, size)
    return system[:, -1]
