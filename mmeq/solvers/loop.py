"""The one iteration loop. Only the relative gap declares convergence; finished cases are dropped as it goes."""

from collections.abc import Sequence

import numpy as np

from mmeq.model import Bools, Evaluation, Floats, Ints, Problem, take_cases
from mmeq.model.tally import current_tally
from mmeq.progress import note_step
from mmeq.solvers.run import Run, Stage
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solution import History, Solution, Status

_ROUNDING = 4e-16
_CHECKPOINT_INTERVAL = 16  # also the longest cycle that is recognised


def iterate(
    stages: Sequence[Stage],
    problem: Problem,
    state: Floats,
    classes: tuple[int, ...],
    settings: SolverSettings,
    tolerance: Floats | None = None,
    history: bool = False,
) -> Solution:
    """Solve for `classes` from `state`. `tolerance`, per case, replaces that of the settings."""
    cases = problem.cases
    tolerance = np.array([settings.tolerance]) if tolerance is None else tolerance
    status, iterations = np.full(cases, Status.NOT_RUN, dtype=np.int8), np.zeros(cases, dtype=np.int32)
    solution = Solution(state.copy(), status, np.empty(cases), iterations)
    if history:
        steps, shape = (
            settings.max_iterations + 1,
            (problem.model.costs.class_count, problem.model.costs.link_count, cases),
        )
        solution.history = History(np.full((steps, cases), np.nan), np.full((steps, *shape), np.nan))
    pending = np.arange(cases)
    with np.errstate(all="ignore"):
        for stage in stages:
            if not pending.size:
                break
            status[pending] = Status.NOT_RUN
            whole = problem.for_newton_trials(classes) if stage.only_trials else problem
            batches = np.array_split(pending, -(-pending.size // whole.batch_size))
            for batch in batches:
                try:
                    part = whole if batch.size == cases else whole.take(batch)
                    at = part.evaluate(solution.state.take(batch, axis=-1), classes, stage.slopes)
                    run = Run(part, at, classes, settings, take_cases(tolerance, batch), stage.slopes)
                    _run_stage(stage, run, batch, solution)
                except (ArithmeticError, np.linalg.LinAlgError):  # halving finds the cases to blame, and saves the rest
                    left = batch[status[batch] == Status.NOT_RUN]
                    if batch.size == 1:
                        status[left], solution.gap[left] = Status.ERROR, np.nan
                    else:
                        batches += [half for half in np.array_split(left, 2) if half.size]
            pending = np.flatnonzero((status != Status.CONVERGED) & (status < Status.INVALID_COST))
    return solution


def _run_stage(stage: Stage, run: Run, cases: Ints, solution: Solution) -> None:
    most = run.settings.max_iterations
    first_limit = most - int(solution.iterations.take(cases).max())
    stopped: list[tuple[Bools, Status]] = []
    most_idle = stage.only_trials / (2 * len(run.at.state) + 2)  # as a share of the cases
    most_idle *= not current_tally()  # their steps would be counted
    live = np.ones(cases.size, dtype=bool)  # those that have not been recorded
    while True:
        note_step("iteration", run.iteration, run.at.gap)
        if solution.history is not None:
            _note(run, np.flatnonzero(live), cases, solution)
        if run.iteration >= first_limit:
            stopped.append((solution.iterations.take(cases) + run.iteration >= most, Status.ITERATION_LIMIT))
        if run.iteration == stage.most_iterations:
            stopped.append((live, Status.ITERATION_LIMIT))
        going = live & (run.at.gap > run.tolerance)
        for mask, _ in stopped:
            going &= ~mask
        _record(run, live ^ going, stopped, cases, solution)
        if not (count := np.count_nonzero(going)):
            return
        live = going
        if count < (1 - most_idle) * cases.size:
            kept = np.flatnonzero(going)
            run, cases, live = run.take(kept), cases.take(kept), np.ones(count, dtype=bool)
        before = run.at
        after, stuck = stage.step(run)
        if stuck is not None:
            _record(run, stuck & live, [(stuck, Status.STALLED_OFF_EQUILIBRIUM)], cases, solution)
            live &= ~stuck
        run.at = after
        run.iteration += 1
        stopped = _watch(stage, run, before)


def _note(run: Run, moved: Ints, cases: Ints, solution: Solution) -> None:
    assert solution.history is not None
    at = cases[moved]
    step = solution.iterations[at] + run.iteration
    solution.history.gap[step, at] = run.at.gap[moved]
    solution.history.flow[step, :, :, at] = run.problem.link_flows(run.at.state[:, moved]).transpose(2, 0, 1)


def _record(run: Run, ending: Bools, stopped: list[tuple[Bools, Status]], cases: Ints, solution: Solution) -> None:
    if not ending.any():
        return
    ended = np.flatnonzero(ending)
    at, gap = cases.take(ended), run.at.gap.take(ended)
    status = np.zeros(ended.size, dtype=np.int8)
    if not (converged := gap <= take_cases(run.tolerance, ended)).all():
        for mask, reason in reversed(stopped):
            status[mask.take(ended)] = reason
        status[np.isnan(gap)], status[converged] = Status.INVALID_COST, Status.CONVERGED
    solution.status[at], solution.gap[at] = status, gap
    if run.iteration:
        solution.iterations[at] += run.iteration
        for final, row in zip(solution.state, run.at.state.take(ended, axis=-1), strict=True):
            final[at] = row  # row by row is several times faster than one indexed assignment


def _watch(stage: Stage, run: Run, before: Evaluation) -> list[tuple[Bools, Status]]:
    """The cases that have stalled or are cycling."""
    stopped = []
    state = run.at.state
    if run.settings.step_tolerance is not None:
        change = np.abs(run.problem.link_flows(state) - run.problem.link_flows(before.state)).sum(axis=(0, 1))
        stopped.append((change < run.settings.step_tolerance, Status.STALLED_OFF_EQUILIBRIUM))
    if stage.may_stall:
        step = np.abs(state - before.state)
        stopped.append(((step <= _ROUNDING * state).all(axis=0), Status.STALLED_OFF_EQUILIBRIUM))
        if stage.may_cycle:
            checkpoint = run.recall("checkpoint", len(state))
            returned = np.abs(state - checkpoint).max(axis=0, initial=0) <= 1e-9 * step.max(axis=0, initial=0)
            stopped.append((returned, Status.CYCLING))
            if run.iteration in (2, 4, 8) or run.iteration % _CHECKPOINT_INTERVAL == 0:
                checkpoint[:] = state
    return stopped
