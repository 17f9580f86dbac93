"""Projected gradient steps with momentum (Polyak's heavy ball), for all classes at once.

They converge slowly, but need no linear system, and soon show which paths carry flow. Newton's method then takes two
or three steps in place of six to twenty. Like traffic, they lead away from saddles.
"""

import numpy as np

from mmeq.model import Evaluation, Floats, Problem, dot

_MOMENTUM = 0.6
_FIRST_LENGTH, _GROWTH, _LONGEST = 0.3, 1.2, 1.5  # the last as a multiple of 1 / curvature along the last move
_NEW_METRIC = (0, 5)  # the slopes change most in the first steps


def heavy_ball(problem: Problem, start: Evaluation, classes: tuple[int, ...], steps: int) -> Floats:
    """The state after so many steps. One that meets an invalid cost is taken back, and the next is shorter."""
    at, length = start, np.full(problem.cases, _FIRST_LENGTH)
    moves = {k: np.zeros(start.costs[k].shape) for k in classes}
    for step in range(steps):
        if step in _NEW_METRIC:
            metric = {k: problem.metric(k, at.state) for k in classes}
        state = at.state.copy()
        for k, move in moves.items():
            flows = state[problem.rows[k]]
            move *= _MOMENTUM
            move += flows
            moved = problem.project(k, move, length * at.costs[k], metric[k])
            np.subtract(moved, flows, out=move)
            flows[:] = moved
        after = problem.evaluate(state, classes)
        tried = length
        if step % 2 == 0:
            distance = sum(np.einsum("il,il,il->l", move, move, metric[k]) for k, move in moves.items())
            rise = sum(dot(move, after.costs[k]) - dot(move, at.costs[k]) for k, move in moves.items())
            length = np.fmin(_GROWTH * length, _LONGEST * distance / np.abs(rise))
        if (invalid := np.flatnonzero(np.isnan(after.gap))).size:
            after.put(invalid, at.take(invalid))
            length[invalid] = 0.25 * tried[invalid]
            for move in moves.values():
                move[:, invalid] = 0.0
        at = after
    return at.state
