"""The least margin of a level that is found at equilibria and sampled flows.

Only differences of real paths serve as directions, so a negative margin refutes. Where they span too many dimensions
for dense algebra, the most suspect are taken (Rayleigh-Ritz), and the margin found may be above the true one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, lstsq
from scipy.sparse import csr_array

from mmeq.analysis.equilibria import Level
from mmeq.analysis.generated.costs_at_flows import CostsAtFlows, link_bounds
from mmeq.analysis.generated.polish import settle
from mmeq.analysis.generated.spans import Span, blocks, jacobian_along, on_links, span_of
from mmeq.analysis.generated.stability import MOST_DIMENSIONS
from mmeq.model import Floats, StartSettings
from mmeq.model.generated.assignment import Assignment, are_valid
from mmeq.model.generated.cycles import distinct, outward_cycles
from mmeq.model.generated.problem import GeneratedProblem
from mmeq.model.generated.threads import share

MOST_DIRECTIONS = 300  # per class
_MOST_EQUILIBRIA = 4
_SAMPLES = StartSettings("random", seed=1_000_003)
_ROUNDING = 1e-11  # of the largest entries that went into a matrix
_RESPONSE_GAP = 1e-13
_BETWEEN = (0.5, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875)


class Moves(NamedTuple):
    """The feasible directions of a class."""

    cycles: csr_array
    span: Span | None  # None if it is too large


def feasible_moves(assignment: Assignment) -> Moves:
    """Collects cycles from trees of shortest paths at random costs, for one origin after another."""
    star, wanted, random = assignment.star, assignment.demand > 0, np.random.default_rng(0)
    links = star.tail.size
    origins = np.flatnonzero(np.add.reduceat(wanted, star.first_pair[:-1].astype(int))) if wanted.any() else ()
    if not len(origins):
        return Moves(csr_array((0, links)), Span(csr_array((0, links))))
    trees = np.resize(random.permutation(origins), np.clip(100_000 // links, 16, max(200, 4 * len(origins))))
    found = outward_cycles(star, assignment.demand, np.exp(random.normal(0, 2, (trees.size, links))), trees)
    return Moves(found, span_of(found, MOST_DIRECTIONS))


def least_margin(
    problem: GeneratedProblem,
    level: Level,
    equilibria: Floats,
    moves: dict[int, Moves],
    samples: int,
    costs_at: type[CostsAtFlows] = CostsAtFlows,
) -> tuple[float, Floats]:
    """The margin in a problem of one case, NaN if no flows gave one, and the (class, link) flows that did."""
    inner, equilibria = tuple(sorted(level[0])), equilibria[:, :_MOST_EQUILIBRIA]
    nothing = np.nan, np.full((len(problem.rows), problem.model.costs.link_count), np.nan)

    def measure(own: GeneratedProblem, state: Floats, respond: bool = True) -> tuple[float, Floats]:
        state, gap = settle(own, state, inner, _RESPONSE_GAP) if inner and respond else (state, np.zeros(1))
        at = costs_at(own, state)
        is_sound = gap[0] <= 100 * _RESPONSE_GAP and all(are_valid(at.costs[k]) for k in (*inner, *level[1]))
        return (level_margin(at, level, moves), at.flows) if is_sound else nothing

    def measure_at(number: int) -> tuple[float, Floats]:
        """The samples take longest, so they come first, and the equilibria follow."""
        if number >= samples:
            return measure(problem.with_paths(None), equilibria[:, [number - samples]], respond=False)
        start = problem.starts(_SAMPLES, np.array([number]))
        return measure(problem.with_paths(start.paths), start.state)

    found = share(measure_at, range(samples + equilibria.shape[1]), problem.is_worth_threads)
    found = found[samples:] + found[:samples]  # an equilibrium is the better witness
    # Something must fail between two equilibria, if only in a strip that the samples missed.
    for part in _BETWEEN if equilibria.shape[1] > 1 and len(level[0]) + len(level[1]) == len(problem.rows) else ():
        if not any(value < 0 for value, _ in found):
            found.append(measure(problem, (1 - part) * equilibria[:, :1] + part * equilibria[:, 1:2]))
    return min((own for own in found if not np.isnan(own[0])), key=lambda own: own[0], default=nothing)


def level_margin(at: CostsAtFlows, level: Level, moves: dict[int, Moves]) -> float:
    """The least eigenvalue of the symmetrised Jacobian; a Schur complement over the inner classes' used paths."""
    inner = {}
    for k in sorted(level[0]):
        if (span := span_of(on_links(at.tied_cycles(k, used=True), ~at.flat[k]), MOST_DIMENSIONS)) is None:
            return np.nan
        inner[k] = span
    own = {k: moves[k].span or _suspects(at, level, k, moves[k].cycles) for k in level[1]}
    matrix, count = jacobian_along(at.jacobian, inner | own), sum(span.size for span in inner.values())
    reduced = matrix[count:, count:]
    if not reduced.size:
        return np.inf
    sizes = np.abs(reduced)
    if count:
        response = lstsq(matrix[:count, :count], matrix[:count, count:], cond=1e-12, lapack_driver="gelsy")[0]
        reduced = reduced - matrix[count:, :count] @ response
        sizes += np.abs(reduced)
    # Scaling both sides alike keeps the signs of the eigenvalues, and stops one class's units hiding another.
    unit = np.repeat([sizes[rows, rows].max(initial=0) for rows in blocks(own)], [span.size for span in own.values()])
    unit = np.sqrt(np.maximum(unit, 1e-20 * sizes.max(initial=1e-200)))
    balanced = _least_eigenvalue(reduced / unit / unit[:, None])
    if abs(balanced) <= _ROUNDING:
        return 0.0
    return balanced * unit[0] ** 2 if len(own) == 1 else float(np.copysign(_least_eigenvalue(reduced), balanced))


def _least_eigenvalue(matrix: Floats) -> float:
    return float(eigvalsh(0.5 * (matrix + matrix.T), subset_by_index=(0, 0))[0])


def _suspects(at: CostsAtFlows, level: Level, k: int, pool: csr_array) -> Span:
    """The cycles over the links that are least monotone by themselves, and those along which inner classes respond."""
    chosen = [_lowest(pool, _link_margins(at, level[1]), MOST_DIRECTIONS // (2 if level[0] else 1))]
    chosen += at.joint_moves(k, _link_margins(at, level[1]))
    for j in level[0]:
        tied = at.tied_cycles(k, priced_as=j)
        chosen.append(_lowest(tied, _link_margins(at, (j, k)), MOST_DIRECTIONS // 2))
    span = span_of(distinct(chosen))
    assert span is not None
    return span


def _lowest(candidates: csr_array, scores: Floats, count: int) -> csr_array:
    links = abs(candidates)
    return candidates[np.argsort(links @ scores / links.sum(axis=1), kind="stable")[:count]]


def _link_margins(at: CostsAtFlows, classes: tuple[int, ...]) -> Floats:
    links = at.flows.shape[1]
    rows = (np.array(classes)[:, None] * links + np.arange(links)).ravel()
    return link_bounds(at.jacobian[rows][:, rows], links)
