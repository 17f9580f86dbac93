"""Semismooth Newton steps on min(path flow, excess cost) = 0, kept feasible.

The free paths, which carry flow or are cheapest, are brought to equal linearised cost. Paths that this would take below
zero are all emptied, and the others solved for once more. Each case takes the equations that are quicker for it.
"""

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.linalg import pieces
from mmeq.model.listed.link_space import link_space_step
from mmeq.model.listed.move_space import FEW_MOVES, move_space_step, pivoting_step
from mmeq.model.listed.path_flows import PathFlowProblem
from mmeq.model.problem import Evaluation, NewtonStep

_MANY_FREE = 0.6  # moves, as a share of the directions in link space


def newton_step(problem: PathFlowProblem, at: Evaluation, classes: tuple[int, ...], kind: NewtonStep) -> Floats:
    def by_moves(part: PathFlowProblem, here: Evaluation) -> Floats:
        if kind == "pivoting":
            return pivoting_step(part, here, classes)
        return move_space_step(part, here, classes, kind == "downhill")

    routes = [problem.routes[k] for k in classes]
    if sum(len(own.moves) for own in routes) <= FEW_MOVES:
        return by_moves(problem, at)
    free = sum(own.sum(axis=0) for own in problem.free_paths(at, classes).values())
    moves, size = free - np.sum([own.pairs.size for own in routes]), sum(len(own.basis) for own in routes)
    state = np.full(at.state.shape, np.nan)
    most = size + FEW_MOVES if kind == "pivoting" else _MANY_FREE * size  # pivoting drops one path at a time
    if problem.model.is_extended:  # its slopes differ too much in size for link space
        most = np.inf
    for cases in pieces(np.flatnonzero(moves > most), size):
        state[:, cases] = link_space_step(problem.take(cases), at.take(cases), classes, kind != "plain")
    left = np.flatnonzero(np.isnan(state).any(axis=0))
    for cases in pieces(left, moves[left].max(initial=0)):
        state[:, cases] = by_moves(problem.take(cases), at.take(cases))
    return state
