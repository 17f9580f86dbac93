"""Frank-Wolfe, the classical single-class solver: step towards the all-or-nothing flows, as far as pays.

x <- x + s (y - x), where y has all demand on the cheapest paths and s makes t(x + s (y - x)) . (y - x) zero. It is the
inner solver of the diagonalisation in Wynter (2001), figure 3.
"""

from mmeq.model import Floats, Problem
from mmeq.solvers.line_search import move_while_cheaper


def frank_wolfe_response(problem: Problem, k: int, state: Floats, iterations: int) -> Floats:
    """The state after a fixed number of steps of class k, which need not be its equilibrium."""
    problem = problem.diagonalised(state)
    for _ in range(iterations):
        costs = problem.row_costs(k, state)
        state = move_while_cheaper(problem, k, state, costs, problem.cheapest(k, costs), accuracy=1e-8)
    return state
