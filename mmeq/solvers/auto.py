"""The default: the methods that are fastest, followed by the one with a guarantee for the starts that they leave."""

from dataclasses import replace

from mmeq.solvers.descent import descent
from mmeq.solvers.diagonalisation import gauss_seidel_step
from mmeq.solvers.newton_trials import newton_stages
from mmeq.solvers.response import projected_descent
from mmeq.solvers.run import Move, Run, Stage
from mmeq.solvers.settings import SolverSettings


def auto(settings: SolverSettings) -> list[Stage]:
    patience = max(settings.max_iterations * 3 // 4, 1)
    if settings.newton_trials:
        first = newton_stages(relaxation_step, patience)
    else:
        first = [Stage(gauss_seidel_step, most_iterations=patience)]
    return [*first[:-1], replace(first[-1], may_cycle=True), *descent(settings)]


def relaxation_step(run: Run) -> Move:
    """Each class in turn takes a step towards its best response."""
    if run.problem.model.paths is None:
        return gauss_seidel_step(run)
    state = run.at.state
    for k in run.classes:
        state = projected_descent(run.problem, k, state)
    return Move(run.evaluate(state))
