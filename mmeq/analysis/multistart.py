"""Runs the methods from a range of starts at many points, and sorts out where they ended."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.distinct import sort_out
from mmeq.analysis.equilibria import Equilibria
from mmeq.analysis.extremes import Extremes
from mmeq.analysis.variables import VARIABLES
from mmeq.model import Floats, Flows, Ints, Problem, StartSettings
from mmeq.solvers import Solution, SolverSettings, Status, solve, solve_counting

_SORTED_TOGETHER = 1 << 18

Method = Callable[[Problem, Flows], Solution]


@dataclass
class Endpoints:
    per_start: dict[str, np.ndarray]  # `reached` counts along the equilibria in `found`
    found: dict[str, np.ndarray]  # the fields of Equilibria, `hits` (method, equilibrium), and the bounds of Extremes


def explore(
    backend: Backend,
    points: Problem,
    starts: StartSettings,
    numbers: range,
    methods: tuple[SolverSettings, ...],
    chain: int,
    keep_flows: bool,
    counts_work: bool = False,
) -> Endpoints:
    shape = (points.cases, len(methods), len(numbers))
    solved = ("status", "gap", "iterations", *["cost_evaluations"] * counts_work)
    per_start = {name: np.empty(shape, VARIABLES[name].dtype) for name in (*solved, "reached")}
    flow_shape = (points.model.costs.class_count, points.model.costs.link_count)
    if keep_flows:
        per_start["final_flow"] = np.empty((*shape, *flow_shape))
    state, gap = np.empty((points.rows[-1].stop, *shape)), np.empty(shape)
    for m, settings in enumerate(methods):
        method = partial(solve_counting if counts_work else solve, settings=settings)
        for where, problem, solution in _solve_chains(backend, points, starts, numbers, method, chain):
            cells = (where[0], m, where[1])
            tile = gap[cells].shape
            for name in solved:
                per_start[name][cells] = getattr(solution, name).reshape(tile)
            if keep_flows:
                flows = problem.link_flows(solution.state)
                per_start["final_flow"][cells] = np.moveaxis(flows, -1, 0).reshape(*tile, *flow_shape)
            final, final_gap = _converged(backend, problem, solution)
            state[:, *cells], gap[cells] = final.reshape(len(final), *tile), final_gap.reshape(tile)
    ranges, parts, count = Extremes(points), [], 0
    per_point = shape[1] * shape[2]
    for group in _slices(points.cases, max(_SORTED_TOGETHER // per_point, 1)):
        point = np.repeat(np.arange(group.start, group.stop), per_point)
        ends = Equilibria(point, state[:, group].reshape(len(state), point.size), gap[group].ravel())
        cases = np.flatnonzero(~np.isnan(ends.gap))
        result = sort_out(backend, points, ends if cases.size == point.size else ends.take(cases))
        reached = np.full(point.size, -1)
        reached[cases] = np.where(result.labels >= 0, result.labels + count, -1)
        per_start["reached"][group] = reached.reshape(-1, *shape[1:])
        ranges.include(result.others)
        parts.append(result.equilibria)
        count += result.equilibria.point.size
    hits = [np.bincount(per_start["reached"][:, m].ravel() + 1, minlength=count + 1)[1:] for m in range(len(methods))]
    return Endpoints(per_start, vars(Equilibria.pooled(parts)[0]) | {"hits": np.stack(hits)} | ranges.bounds)


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def cases_of(points: Problem, chosen: Ints, starts: StartSettings, numbers: range) -> tuple[Problem, Flows]:
    """The problem and starting state with a case for each start at each chosen point."""
    problem = points.take(np.repeat(chosen, len(numbers)))
    return problem, problem.starts(starts, np.tile(np.asarray(numbers), chosen.size))


def _solve_chains(
    backend: Backend, points: Problem, starts: StartSettings, numbers: range, method: Method, chain: int
) -> Iterator[tuple[tuple[slice, slice], Problem, Solution]]:
    """Solutions, each for a tile of points and starts. Along a chain every start follows on from its own end."""
    for some in _slices(len(numbers), backend.cases_at_once):
        width = some.stop - some.start
        for lines in _slices(points.cases // chain, max(backend.cases_at_once // width, 1)):
            chosen = np.arange(lines.start, lines.stop) * chain
            problem, start = cases_of(points, chosen, starts, numbers[some])
            for step in range(chain):
                solution = method(problem, start)
                problem = problem.with_paths(solution.paths)
                yield (slice(lines.start * chain + step, lines.stop * chain, chain), some), problem, solution
                if step + 1 < chain:
                    previous, problem = problem, points.take(np.repeat(chosen + step + 1, width))
                    start = problem.carry_over(previous, Flows(solution.state, previous.paths))
                    if (invalid := np.flatnonzero(solution.status >= Status.INVALID_COST)).size:
                        own_numbers = np.asarray(numbers[some])[invalid % width]
                        start.put(invalid, problem.take(invalid).starts(starts, own_numbers))


def _converged(backend: Backend, problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """The final states and their gaps, which are NaN for starts that did not converge."""
    state, gap = solution.state, np.where(solution.status == Status.CONVERGED, solution.gap, np.nan)
    if (loose := np.flatnonzero(gap > backend.polish_beyond)).size:
        state = state.copy()
        state[:, loose], gap[loose] = backend.polish(problem.take(loose), state[:, loose], gap[loose])
    return state, gap
