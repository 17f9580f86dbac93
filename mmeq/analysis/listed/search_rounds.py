"""Which of the ways to look for missing equilibria are tried at a point, and for how long."""

import numpy as np

from mmeq.analysis.equilibrium_set import EquilibriumSet
from mmeq.analysis.listed.search import Search
from mmeq.model import Bools
from mmeq.model.listed.problem import ListedProblem

_FEW_DIMENSIONS = 24
_NEWTON_ROUNDS, _HOMOTOPY_ROUNDS = 6, 16
_MOST_IDLE = 4  # rounds that find nothing, although the indices show that something is missing
_FEW_SEEDS = 48
_CURVES_TO_EXPLORE, _CURVES_TO_PAIR = 200, 3000


def search(known: EquilibriumSet[ListedProblem], likely_unique: Bools) -> None:
    """A glance where one equilibrium is expected; elsewhere, rounds that go on for as long as they find more."""
    (points,) = np.nonzero(unproven := ~known.proven)
    dimensions = sum(len(routes.moves) for routes in known.problem.routes)
    first, expected, seeds = Search(known.problem, known.equilibria), likely_unique[points], min(16 * dimensions, 128)
    known.extend(first.from_design(points[expected], 4), first.from_design(points[~expected], seeds))
    fresh = unproven & (~likely_unique | (known.counts != 1) | known.incomplete)
    if dimensions <= _FEW_DIMENSIONS:
        _by_newton(known, fresh, unproven)
    else:
        _by_both(known, fresh, unproven)
    _pair_up(known, unproven)


def _by_newton(known: EquilibriumSet[ListedProblem], fresh: Bools, wanted: Bools) -> None:
    for _ in range(_NEWTON_ROUNDS):
        if not (fresh := fresh & wanted).any():
            break
        before, ways = known.counts, Search(known.problem, known.equilibria)
        known.extend(ways.from_neighbours(np.flatnonzero(wanted)), ways.around_known(np.flatnonzero(fresh), 4096))
        if (many := fresh & (known.counts > 3)).any():
            known.extend(Search(known.problem, known.equilibria).from_parallelograms(np.flatnonzero(many), 512))
        stuck = np.flatnonzero(fresh & known.incomplete & (known.counts == before))
        known.extend(Search(known.problem, known.equilibria).from_design(stuck, 256, deflated=True))
        fresh = known.counts > before


def _by_both(known: EquilibriumSet[ListedProblem], fresh: Bools, wanted: Bools) -> None:
    """In many dimensions Newton's method seldom arrives from afar. It gets fewer seeds, and the homotopy helps."""
    curves = np.zeros(wanted.size, dtype=int)
    for seed in range(_NEWTON_ROUNDS):
        if not (points := np.flatnonzero(fresh)).size:
            break
        before, ways = known.counts, Search(known.problem, known.equilibria)
        nearby = ways.from_known(points, points[before[points] > 3], _FEW_SEEDS)
        known.extend(ways.from_neighbours(np.flatnonzero(wanted)), nearby)
        curves += known.counts
        known.extend(Search(known.problem, known.equilibria).along_homotopy(points, seed))
        fresh = (known.counts > before) & (curves < _CURVES_TO_EXPLORE)


def _pair_up(known: EquilibriumSet[ListedProblem], wanted: Bools) -> None:
    """While the indices show that equilibria are missing, and until some rounds in a row have found none."""
    idle, curves = np.zeros((2, wanted.size), dtype=int)
    for seed in range(_NEWTON_ROUNDS, _NEWTON_ROUNDS + _HOMOTOPY_ROUNDS):
        going = wanted & known.incomplete & (idle < _MOST_IDLE) & (curves < _CURVES_TO_PAIR)
        if not going.any():
            break
        before = known.counts
        known.extend(Search(known.problem, known.equilibria).along_homotopy(np.flatnonzero(going), seed))
        idle, curves = np.where(known.counts > before, 0, idle + 1), curves + before
