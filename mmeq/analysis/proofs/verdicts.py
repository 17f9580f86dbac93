"""Turns sampled margins into proven or refuted ones, as far as the budget allows."""

import numpy as np

from mmeq.analysis.equilibria import Level
from mmeq.analysis.monotonicity import Monotonicity, levels_of
from mmeq.analysis.proofs.levels import has_continuous_costs, settle_level
from mmeq.analysis.proofs.regions import MOST_FACES, FeasibleSet, face_count
from mmeq.analysis.proofs.zero_margins import is_never_negative
from mmeq.model import Bools


def settle_verdicts(feasible: FeasibleSet, monotonicity: Monotonicity, most_boxes: int) -> None:
    """Intervals settle positive margins, and fractions zero ones. Levels that can change no verdict are left."""
    problem, margins = feasible.problem, monotonicity.levels
    for margin in margins.values():
        margin.proven = np.isposinf(margin.value)  # no flow can move
    unrefuted = np.any([margin.value >= 0 for margin in margins.values()], axis=0)
    continuous = has_continuous_costs(feasible, unrefuted, most_boxes)
    tried = {level: margin.proven.copy() for level, margin in margins.items()}

    def settle(level: Level, wanted: Bools) -> None:
        margin, wanted = margins[level], wanted & continuous & ~tried[level]
        tried[level] |= wanted
        positive, zero = wanted & (margin.value > 0), wanted & (margin.value == 0)
        if positive.any() and face_count([problem.routes[k] for k in level[0]]) <= MOST_FACES:
            settle_level(feasible, level, margin, positive, most_boxes)
        outermost = len(level[0]) + len(level[1]) == len(problem.classes)  # an earlier level must be positive
        if zero.any() and outermost and problem.model.costs.affine:
            margin.proven |= is_never_negative(feasible, level, zero, most_boxes)

    settle((frozenset(), problem.classes), ~monotonicity.unweighted)
    for order in monotonicity.orders:
        for level in levels_of(order):
            nested = monotonicity.nested(order)
            settle(level, (nested.value >= 0) & ~nested.proven & ~monotonicity.weighted)
