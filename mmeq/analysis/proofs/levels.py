"""Proves that a level's margin is positive on the whole feasible set, or finds flows at which it is negative.

Boxes cover the flows at which the inner classes may be at equilibrium, one face of theirs at a time. On each, every
Schur complement within the bounds on the Jacobian must be positive definite. The level's operator then rises on each
of finitely many closed pieces. It is continuous if the earlier levels are strongly monotone, so it rises throughout.
"""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.distinct import first_of_each
from mmeq.analysis.equilibria import Level, Margin
from mmeq.analysis.listed.level_operator import level_margin, respond
from mmeq.analysis.proofs import matrices
from mmeq.analysis.proofs.attainment import attain
from mmeq.analysis.proofs.boxes import Boxes, Budget
from mmeq.analysis.proofs.intervals import FINITE_OPERATIONS, Interval, joined
from mmeq.analysis.proofs.regions import BoxBounds, FeasibleSet, Region
from mmeq.model import Bools, Floats
from mmeq.model.linalg import least_symmetric_eigenvalue

_SMALLEST = 1e-12  # of a class's demand
_MOST_DIMENSIONS = 12  # in more, no budget lasts for even one cut across each


def has_continuous_costs(feasible: FeasibleSet, wanted: Bools, most_boxes: int) -> Bools:
    """Where all costs are shown to be finite and continuous on the whole feasible set."""
    problem = feasible.problem
    budget = Budget(problem.cases, most_boxes)
    wanted = wanted & feasible.known & (not problem.model.costs.may_jump)
    for region, cover in feasible.regions(wanted, ()):

        def step(boxes: Boxes, region: Region = region) -> Boxes:
            view = BoxBounds(region, boxes, FINITE_OPERATIONS)
            finite = joined(view.bounds.costs(problem.classes)).finite.all(axis=0)
            boxes = boxes.where(~finite & view.may_balance(()))
            return _cut(boxes, boxes.widths / region.scale(boxes), budget)

        budget.branch(cover, step, region.at_once)
    return wanted & budget.standing


def settle_level(feasible: FeasibleSet, level: Level, margin: Margin, wanted: Bools, most_boxes: int) -> None:
    """Update `margin` at the wanted points, whose costs must be continuous."""
    budget = Budget(feasible.problem.cases, most_boxes)
    for region, boxes in feasible.regions(wanted, sorted(level[0])):
        budget.branch(boxes, _LevelSearch(region, level, margin, budget).step, region.at_once)
    margin.proven |= wanted & feasible.known & budget.standing


def _cut(boxes: Boxes, widths: Floats, budget: Budget) -> Boxes:
    sides = (widths > _SMALLEST).sum(axis=0)
    divisible = (sides > 0) & (sides <= _MOST_DIMENSIONS)
    budget.doubt(boxes.point[~divisible])
    return boxes.split(widths, 2 * divisible)


@dataclass
class _LevelSearch:
    region: Region
    level: Level
    margin: Margin
    budget: Budget

    def __post_init__(self) -> None:
        self._problem = self.region.feasible.problem
        self._inner, self._own = sorted(self.level[0]), self.level[1]
        self._inner_rows = np.isin(self.region.owner, self._inner)

    def step(self, boxes: Boxes) -> Boxes:
        region, costs = self.region, self._problem.model.costs
        if not np.isin(region.owner, self._own).any():  # the level's classes have no choice
            return boxes.take(boxes.point[:0])
        classes = (*self._inner, *self._own)
        matrix = BoxBounds(region, boxes).jacobian(classes, classes, floored=self._own)
        matrix = matrices.schur_complement(matrix, int(self._inner_rows.sum()))
        doubtful = ~matrices.is_positive(matrix, strictly=True)
        boxes, guess = boxes.where(doubtful), least_symmetric_eigenvalue(matrix.middle[..., doubtful])
        if boxes.size:
            possible = BoxBounds(region, boxes).may_balance(self._inner)
            if self._inner_rows.any():
                boxes, possible_too = self._narrow(boxes)
                possible &= possible_too
            boxes, guess = boxes.where(possible), guess[possible]
        if not boxes.size:
            return boxes
        if costs.affine:
            self._settle_faces(boxes, guess)
            return boxes.take(boxes.point[:0])
        order = np.lexsort((guess, boxes.point))
        worst = order[first_of_each(boxes.point)[0]]
        self._try_witnesses(boxes.take(worst[~(guess[worst] > 0)]))
        relevant = np.isin(region.owner, list(self._problem.classes if self._inner else costs.slope_inputs(self._own)))
        return _cut(boxes, relevant[:, None] * boxes.widths / region.scale(boxes), self.budget)

    def _settle_faces(self, boxes: Boxes, guess: Floats) -> None:
        """With affine costs the matrix is the same on the whole face, so all hangs on whether the face is reached."""
        if self._inner:
            never, inside = attain(self.region, boxes, self._inner)
            self._try_witnesses(inside.where(~never & (guess < 0)))
            boxes = boxes.where(~never)
        self.budget.doubt(boxes.point)

    def _narrow(self, boxes: Boxes) -> tuple[Boxes, Bools]:
        """Trim each box to where the inner classes' costs can balance, which may be a thin strip."""
        middle = Interval(boxes.bounds.middle)
        radius = (boxes.bounds - middle).magnitude
        centre = BoxBounds(self.region, boxes.with_bounds(middle))
        matrix = BoxBounds(self.region, boxes).jacobian(self._inner, self._problem.classes)
        square = (matrix.middle * self.region.scale(boxes))[:, self._inner_rows]
        matrix, residual = matrices.preconditioned(square, matrix, centre.residual(self._inner).only(centre.in_domain))
        image = middle + matrices.solutions_within(matrix, residual, radius)
        lo, hi = np.fmax(boxes.bounds.lo, np.fmax.reduce(image.lo)), np.fmin(boxes.bounds.hi, np.fmin.reduce(image.hi))
        return boxes.with_bounds(Interval(lo, hi)), ~(
            matrices.has_no_solution(matrix, residual, radius) | (lo > hi).any(axis=0)
        )

    def _try_witnesses(self, boxes: Boxes) -> None:
        """Measure the margin from the middle of each box, as for any other sample."""
        if not boxes.size:
            return
        problem = self._problem.take(boxes.point)
        state, reached = respond(problem, self.level[0], BoxBounds(self.region, boxes).states())
        value = level_margin(problem, self.level, state, snap=True)
        cases = np.flatnonzero(reached & (value < 0))
        cases = cases[np.lexsort((value[cases], boxes.point[cases]))]
        cases = cases[first_of_each(boxes.point[cases])[0]]
        points = boxes.point[cases]
        self.margin.value[points] = value[cases]
        self.margin.witness[..., points] = problem.link_flows(state)[..., cases]
        self.budget.give_up(points)
