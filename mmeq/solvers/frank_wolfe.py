"""Frank-Wolfe, the classical single-class solver: step towards the all-or-nothing flows, as far as pays."""

from mmeq.model.arrays import Floats
from mmeq.model.problem import Problem
from mmeq.solvers.line_search import move_while_cheaper


def frank_wolfe_response(problem: Problem, k: int, state: Floats, iterations: int) -> Floats:
    """The state after a fixed number of steps of class k, which need not be its equilibrium."""
    problem = problem.diagonalised(state)
    for _ in range(iterations):
        costs = problem.row_costs(k, state)
        state = move_while_cheaper(problem, k, state, costs, problem.cheapest(k, costs), accuracy=1e-8)
    return state
