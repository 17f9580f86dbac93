"""Faces of the feasible set, as orthonormal directions in link flows."""

import numpy as np

from mmeq.model import Bools, Floats, dot
from mmeq.model.linalg import orthonormalise
from mmeq.model.listed.moves import moves_among
from mmeq.model.listed.problem import ListedProblem


def mean_cost(problem: ListedProblem, flows: list[Floats], costs: Floats, k: int) -> Floats:
    """What a trip of class k costs on average."""
    return dot(flows[k], costs) / (problem.total_demand[k] + 1e-300)


def row_demand(problem: ListedProblem, k: int) -> Floats:
    return problem.demand[k][problem.routes[k].pair_of_path]


def face_basis(problem: ListedProblem, k: int, free: Bools) -> Floats:
    """(case, direction, link), spanning the moves between the free paths of class k; padded with zero vectors."""
    routes = problem.routes[k]
    free = free & (row_demand(problem, k) > 0)
    moves = moves_among(routes, free | routes.best(free), np.zeros(free.shape))
    vectors = moves.directions[..., None] if moves.directions.ndim == 2 else moves.directions.transpose(1, 2, 0)
    basis = orthonormalise(vectors * moves.active[:, None]).transpose(2, 0, 1)
    absent = ~basis.any(axis=2)
    order = np.argsort(absent, axis=1, kind="stable")[:, : (~absent).sum(axis=1).max(initial=0)]
    return np.take_along_axis(basis, order[..., None], axis=1)


def is_padding(directions: dict[int, Floats], cases: int) -> Bools:
    """(direction, case): the zero vectors among the directions of some classes."""
    return np.concatenate(
        [np.broadcast_to(~vectors.any(axis=-1), (cases, vectors.shape[-2])).T for vectors in directions.values()]
    )
