"""Turns sampled margins into proven or refuted ones, as far as the budget allows."""

import numpy as np

from mmeq.analysis.algebra import Level
from mmeq.analysis.monotonicity import Monotonicity, levels_of
from mmeq.analysis.proofs.levels import has_continuous_costs, settle_level
from mmeq.analysis.proofs.regions import MOST_FACES, FeasibleSet, face_count
from mmeq.model.arrays import Bools


def settle_verdicts(feasible: FeasibleSet, monotonicity: Monotonicity, most_boxes: int) -> None:
    """A positive margin stays proven, or becomes so, only by intervals. Levels that can change no verdict are left."""
    problem, margins = feasible.problem, monotonicity.levels
    for margin in margins.values():
        margin.proven = margin.proven & ((margin.value == 0) | np.isposinf(margin.value))
    positive = np.any([margin.value > 0 for margin in margins.values()], axis=0)
    continuous = has_continuous_costs(feasible, positive, most_boxes)
    tried = {level: margin.proven.copy() for level, margin in margins.items()}

    def settle(level: Level, wanted: Bools) -> None:
        wanted = wanted & continuous & (margins[level].value > 0) & ~tried[level]
        tried[level] |= wanted
        if wanted.any() and face_count([problem.routes[k] for k in level[0]]) <= MOST_FACES:
            settle_level(feasible, level, margins[level], wanted, most_boxes)

    settle((frozenset(), problem.classes), ~monotonicity.unweighted)
    for order in monotonicity.orders:
        for level in levels_of(order):
            nested = monotonicity.nested(order)
            settle(level, (nested.value >= 0) & ~nested.proven & ~monotonicity.weighted)
