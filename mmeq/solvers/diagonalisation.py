"""Diagonalisation (Wynter 2001, section 1): each class in turn responds to the others, which are held still.

Gauss-Seidel lets a class see the responses of those before it; in Jacobi all respond to the same flows.
"""

from mmeq.model import Floats
from mmeq.solvers.frank_wolfe import frank_wolfe_response
from mmeq.solvers.response import best_response, inner_tolerance
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings


def gauss_seidel(settings: SolverSettings) -> list[Stage]:
    return [Stage(gauss_seidel_step, may_cycle=True)]


def jacobi(settings: SolverSettings) -> list[Stage]:
    return [Stage(_jacobi_step, may_cycle=True)]


def gauss_seidel_step(run: Run) -> Move:
    state = run.at.state
    for k in run.classes:
        state = _respond(run, k, state)
    return Move(run.evaluate(state))


def _jacobi_step(run: Run) -> Move:
    state = run.at.state.copy()
    for k in run.classes:
        rows = run.problem.rows[k]
        state[rows] = _respond(run, k, run.at.state)[rows]
    return Move(run.evaluate(state))


def _respond(run: Run, k: int, state: Floats) -> Floats:
    if run.settings.inner == "frank-wolfe":
        return frank_wolfe_response(run.problem, k, state, run.settings.inner_iterations)
    return best_response(run.problem, k, state, inner_tolerance(run))
