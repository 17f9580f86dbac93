"""A step along the tangent of a branch (which keeps crossing ones apart), then Newton's method."""

from typing import cast

import numpy as np

from mmeq.model import Floats, Flows
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.problem import ListedProblem

GAP = 1e-13
_TANGENT_STEP = 1 / 16
_TRACE = 1e-13  # of a pair's demand: less on a path is rounding
_ROUNDING = 3e-16
_NEWTON_STEPS = 12


def predict(here: ListedProblem, state: Floats, there: ListedProblem) -> Floats:
    between = here.parameters + _TANGENT_STEP * (there.parameters - here.parameters)
    near = cast(ListedModel, here.model).problem(between)
    beside, _ = correct(near, near.carry_over(here, Flows(state)).state)
    # Both are carried over, so that unused paths stay so.
    first, second = there.carry_over(here, Flows(state)).state, there.carry_over(near, Flows(beside)).state
    return there.nearest_feasible(first + (second - first) / _TANGENT_STEP)


def path_flows(problem: ListedProblem, flows: Floats) -> Floats:
    """A state with these (case, class, link) flows."""
    state = np.zeros((problem.rows[-1].stop, problem.cases))
    for k, routes in enumerate(problem.routes):
        totals = np.hstack([flows[:, k], np.broadcast_to(problem.demand[k].T, (problem.cases, routes.pairs.size))])
        for case in range(problem.cases if routes.count else 0):
            state[problem.rows[k], case] = routes.with_sums(totals[case])
    return state


def correct(problem: ListedProblem, guess: Floats) -> tuple[Floats, Floats]:
    """A few bare steps. Most guesses near a fold must fail, and a safeguard would only lead them to another branch."""
    # A path with any flow counts as used, and the first step would leap to where it is.
    state = np.where(guess < _TRACE * problem.row_demand, 0.0, guess)
    best, least, cases = state.copy(), np.full(problem.cases, np.inf), np.arange(problem.cases)
    for _ in range(_NEWTON_STEPS):
        at = problem.evaluate(state, problem.classes, slopes=True)
        better = at.gap < least[cases]
        best[:, cases[better]], least[cases[better]] = state[:, better], at.gap[better]
        going = np.flatnonzero((at.gap > _ROUNDING) & (better | (least[cases] > GAP)))
        if not going.size:
            break
        problem, cases = problem.take(going), cases[going]
        state = problem.newton_trial(at.take(going), problem.classes, "plain")
    return best, least
