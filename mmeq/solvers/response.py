"""One class's best response to everything else: the single-class solver on which the outer methods run.

It finds x_k with <t_k(x), y_k - x_k> >= 0 for all feasible y_k, the inner problem of Wynter (2001), section 5.
"""

import numpy as np

from mmeq.model import Floats, Problem
from mmeq.solvers.line_search import move_while_cheaper
from mmeq.solvers.loop import iterate
from mmeq.solvers.newton_trials import beats_record, fall_back
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings

_LEAST_TOLERANCE = 2e-15
_INNER = SolverSettings(max_iterations=100)


def inner_tolerance(run: Run) -> Floats:
    """How closely to solve an inner problem: as good as exactly by Newton steps, else well within the gap."""
    exact = np.maximum(1e-2 * run.tolerance, _LEAST_TOLERANCE)
    if run.problem.has_newton_steps:
        return np.broadcast_to(np.minimum(exact, 1e-12), run.at.gap.shape)
    return np.maximum(1e-2 * run.at.gap, 10 * exact)


def best_response(problem: Problem, k: int, state: Floats, tolerance: Floats) -> Floats:
    """The state with class k at equilibrium, and the other classes and all effects between links as they were."""
    if not problem.has_newton_steps:
        return problem.compiled_response((k,), state, tolerance)
    stage = Stage(_newton_or_descent, slopes=True)
    return iterate([stage], problem.diagonalised(state), state, (k,), _INNER, tolerance).state


def class_equilibrium_step(run: Run) -> Move:
    """One step of a single class towards its equilibrium, with the effects between its own links included."""
    (k,), problem = run.classes, run.problem
    response = best_response(problem, k, run.at.state, inner_tolerance(run))
    after = run.evaluate(response)
    if not problem.extended.model.costs.couples_links(k):
        return Move(after)

    def shorten(part: Run) -> Move:
        target = response[problem.rows[k]][:, overshot]
        return Move(part.evaluate(move_while_cheaper(part.problem, k, part.at.state, part.at.costs[k], target)))

    overshot = ~beats_record(run, after)
    return fall_back(shorten, run, after, overshot)


def _newton_or_descent(run: Run) -> Move:
    (k,) = run.classes
    trial = run.problem.newton_trial(run.at, run.classes, "downhill" if run.iteration < 4 else "pivoting")
    after = run.evaluate(trial)
    rejected = ~beats_record(run, after)

    def descend(part: Run) -> Move:
        # The Newton direction does most of the work; the projected gradient makes sure that there is progress.
        target = trial[run.problem.rows[k]][:, rejected]
        state = move_while_cheaper(part.problem, k, part.at.state, part.at.costs[k], target)
        return Move(part.evaluate(projected_descent(part.problem, k, state)))

    return fall_back(descend, run, after, rejected)


def projected_descent(problem: Problem, k: int, state: Floats) -> Floats:
    """One step of class k along its scaled projected gradient."""
    costs = problem.row_costs(k, state)
    target = problem.project(k, state[problem.rows[k]], costs, problem.metric(k, state))
    return move_while_cheaper(problem, k, state, costs, target)
