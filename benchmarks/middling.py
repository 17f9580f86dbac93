"""Middling networks with listed paths: against scipy's root finder, without stalls, and the search on them."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
from scipy.optimize import root

from benchmarks.harness import Options, Row, best_time
from benchmarks.small_networks import layered
from benchmarks.turns import median_times
from mmeq.analysis.codes import Evidence
from mmeq.execution.allocator import keep_freed_memory
from mmeq.model.starts import StartSettings
from mmeq.solvers import SolverSettings, Status, solve
from mmeq.study.study import Study, plan_of
from reference.analysing import analyse
from reference.grids import crossed_grid

# Classes, rows and columns of grids with 21 to 300 paths.
_SIZES = [(3, 2, 3), (6, 2, 3), (4, 3, 3), (3, 3, 4), (4, 3, 4), (6, 3, 4), (5, 3, 5), (5, 4, 4), (6, 4, 4), (4, 4, 5)]
_STARTS = 32


def run(options: Options) -> Iterator[Row]:
    keep_freed_memory()  # as in a worker, and for the peer too
    yield forty_paths(options.quick)
    yield from stalls(options.quick)
    yield from search(options.quick)


def fischer_burmeister(problem, start):
    """One case by scipy.optimize.root on phi(flow, path cost - least cost) = 0 and the demands, with exact Jacobian."""
    from scipy.linalg import block_diag

    incidence = block_diag(*(routes.incidence for routes in problem.routes))
    pairs = block_diag(*(np.eye(routes.pairs.size)[routes.pair_of_path] for routes in problem.routes))
    demand, classes, paths = np.concatenate(problem.demand)[:, 0], problem.classes, len(start)

    def parts(z, slopes):
        flows = (incidence @ z[:paths]).reshape(len(classes), -1, 1)
        costs, found = problem.model.costs.evaluate(flows, problem.parameters, classes, slopes)
        return z[:paths], incidence.T @ np.concatenate(costs)[:, 0] - pairs @ z[paths:], found

    def residual(z):
        flow, excess, _ = parts(z, False)
        return np.concatenate([np.hypot(flow, excess) - flow - excess, pairs.T @ flow - demand])

    def jacobian(z):
        flow, excess, slopes = parts(z, True)
        links = np.block([[np.diag(slopes["local", k, j][:, 0]) for j in classes] for k in classes])
        length = np.hypot(flow, excess) + 1e-300
        by_excess = (excess / length - 1)[:, None]
        top = np.hstack(
            [np.diag(flow / length - 1) + by_excess * (incidence.T @ links @ incidence), -by_excess * pairs]
        )
        return np.vstack([top, np.hstack([pairs.T, np.zeros((len(demand),) * 2)])])

    costs = parts(np.concatenate([start, np.zeros(len(demand))]), False)[1]
    guess = np.concatenate([start, np.where(pairs, costs[:, None], np.inf).min(axis=0)])
    return lambda method: np.maximum(root(residual, guess, jac=jacobian, method=method, tol=1e-12).x[:paths], 0)


def forty_paths(quick: bool) -> Row:
    """Only answers within the tolerance count, and the peer has the better of its two methods."""
    cases, peer_cases, turns = (64, 1, 1) if quick else (2048, 16, 7)
    problem = layered().problem(np.linspace(0.2, 1, cases)[None])
    starts = problem.starts(StartSettings("random"), np.arange(cases))
    chosen = np.arange(peer_cases) * (cases // peer_cases)
    solvers = [fischer_burmeister(problem.take(np.array([case])), starts.state[:, case]) for case in chosen]

    def by_root(method):
        return np.array([solver(method) for solver in solvers]).T

    works = [lambda: solve(problem, starts, SolverSettings()).state, partial(by_root, "hybr"), partial(by_root, "lm")]
    parts = (problem, problem.take(chosen), problem.take(chosen))
    solved = [(part.evaluate(work(), part.classes).gap <= 1e-10).sum() for part, work in zip(parts, works, strict=True)]
    ours, hybr, lm = solved / median_times(works, turns)
    figures = f"{ours:,.0f}/s ({solved[0]} of {cases} converged); "
    figures += f"hybr {hybr:.1f}/s ({solved[1]} of {peer_cases}), lm {lm:.1f}/s ({solved[2]})"
    return Row("3 classes, 10 OD pairs, 40 paths each: auto / scipy root", figures, ours / max(hybr, lm, 1e-9), 200)


def _grid(seed, *size):
    return plan_of(Study(**crossed_grid(seed, *size))).model


def stalls(quick: bool) -> Iterator[Row]:
    """`auto` from random starts on seeded grids. The problems of one size take turns."""
    sizes, seeds, turns = (_SIZES[:1], 2, 1) if quick else (_SIZES, 10, 3)
    converged = []
    for number, size in enumerate(sizes):
        works = []
        for seed in range(number * seeds, (number + 1) * seeds):
            problem = (model := _grid(seed, *size)).problem(np.zeros((0, _STARTS)))
            starts = problem.starts(StartSettings("random", _STARTS, 1), np.arange(_STARTS))
            works.append(partial(solve, problem, starts, SolverSettings()))
            converged.append(works[-1]().status == Status.CONVERGED)
        times = median_times(works, turns)
        work = f"{size[0]} classes, {model.path_count} paths: slowest of {seeds} problems / median"
        yield Row(work, f"{times.max():.3f} s; {np.median(times):.3f} s", times.max() / np.median(times), at_most=8)
    measured = f"{np.sum(converged):,} of {np.size(converged):,}"
    yield Row("share of their starts that converge", measured, np.mean(converged), at_least=0.995)


def search(quick: bool) -> Iterator[Row]:
    """The starts and the search on 3 x 4 grids with 3 and 4 classes, until enough seeds have had several equilibria."""
    several, times = [], []
    for seed in count():
        model, results = _grid(seed, None, 3, 3 if quick else 4), {}
        times.append(
            best_time(
                lambda model=model, results=results: results.update(analyse(model, starts=_STARTS, monotonicity=False)),
                1,
            )
        )
        incomplete = results["count_evidence"][0] == Evidence.KNOWN_INCOMPLETE
        if results["n_equilibria"][0] > 1 or incomplete:
            several.append((results["n_equilibria"][0], incomplete))
        if len(several) == (1 if quick else 40):
            break
    counts, incomplete = np.array(several).T
    measured = f"{incomplete.sum()} of {incomplete.size}, with up to {counts.max()} equilibria"
    yield Row(
        "grids with several equilibria that are known to be incomplete", measured, incomplete.mean(), at_most=0.099
    )
    yield Row(
        f"starts and search of those {len(times)} grids", f"median {np.median(times):.2f} s, longest {max(times):.1f} s"
    )
