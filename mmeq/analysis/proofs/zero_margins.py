"""With affine costs, settles in exact fractions whether a margin that is zero within rounding is really not negative.

Constant costs and shared weighted flows give a true zero. So, in floating point, does a slightly negative slope,
or one that is negative beside a far steeper one, and intervals cannot tell these apart.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mmeq.analysis.equilibria import Level
from mmeq.analysis.proofs import rational
from mmeq.analysis.proofs.regions import BoxBounds, FeasibleSet, face_count
from mmeq.model import Bools, CostModel, Slopes


def is_never_negative(feasible: FeasibleSet, level: Level, wanted: Bools, most_steps: int) -> Bools:
    """Where the level's Jacobian is semidefinite on every face of the inner classes, attained or not."""
    problem, costs, inner, own = feasible.problem, feasible.problem.model.costs, sorted(level[0]), level[1]
    size = sum(len(problem.routes[k].basis) for k in (*inner, *own))
    holds, points = np.zeros_like(wanted), np.flatnonzero(wanted & feasible.known)
    if face_count([problem.routes[k] for k in inner]) * size**3 > most_steps:
        return holds
    # Only the slopes matter, and which pairs have demand, so one point stands for all that share those.
    roots = [nodes[key] for nodes in costs.nodes for key in costs.slope_keys if key in nodes]
    traits = np.vstack([problem.parameters[costs.graph.leaves(roots, "parameter")], feasible.live])
    _, firsts, kind = np.unique(traits[:, points], axis=1, return_index=True, return_inverse=True)
    slopes: dict[int, Slopes] = {}
    for point in points[firsts]:
        with suppress(ArithmeticError):
            values = rational.exactly_on_links(costs, costs.slope_keys, problem.parameters[:, point])
            slopes[point], holds[point] = dict(zip(costs.slope_keys, values[..., 0], strict=True)), True
    for region, boxes in feasible.regions(holds, inner):
        faces = BoxBounds(region, boxes).faces
        for case, point in enumerate(boxes.point):
            moves = [rational.as_integers(each.take(np.array([case])).moves) for each in faces]
            holds[point] = holds[point] and _holds_on_face(costs, slopes[point], moves, inner, own)
    holds[points] = holds[points[firsts]][kind.ravel()]
    return holds


def _holds_on_face(
    costs: CostModel, slopes: Slopes, moves: Sequence[rational.Fractions], inner: Sequence[int], own: Sequence[int]
) -> bool:
    def block(k: int, j: int) -> rational.Fractions:
        total = (moves[k] * slopes.get(("local", k, j), 0)) @ moves[j].T
        for received, weights, sent in costs.cross_terms(slopes, k, j):
            table = weights.tocoo()
            values = received[table.row] * rational.as_fractions(table.data) * sent[table.col]
            total += (moves[k][:, table.row] * values) @ moves[j][:, table.col].T
        return total

    classes, count = (*inner, *own), sum(len(moves[k]) for k in inner)
    matrix = np.vstack([np.hstack([block(k, j) for j in classes]) for k in classes])
    try:
        rational.eliminate(matrix, count)
    except ArithmeticError:
        return False
    return rational.is_semidefinite(matrix[count:, count:])
