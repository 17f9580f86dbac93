"""Monotone and nested-monotone verdicts, from the margins of their levels (Wynter 2001, definitions 3.4 to 3.7).

Costs t are monotone if <t(x) - t(y), x - y> >= 0 for all feasible x and y. The margin is the least eigenvalue of
(J + J^T) / 2 along feasible directions. A level's J is J_bb - J_ba J_aa^-1 J_ab, with the inner classes a responding.
"""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.backend import Backend
from mmeq.analysis.codes import Verdict
from mmeq.analysis.distance import SAME, flow_scale
from mmeq.analysis.equilibria import Equilibria, Level, Margin, Order
from mmeq.model import Bools, Floats, Ints, Problem

_CLEAR_FALL = 1e-6  # of the total cost: far more than the gaps of polished equilibria can explain


def levels_of(order: Order) -> list[Level]:
    return [(frozenset(order[:depth]), (k,)) for depth, k in enumerate(order)]


@dataclass
class Monotonicity:
    """The margins of a batch of points. Orders share the levels that they have in common."""

    orders: tuple[Order, ...]
    overall: Margin
    levels: dict[Level, Margin]
    weighted: Bools  # the per-link certificate holds: no level's margin is negative, though it may come down to zero
    unweighted: Bools  # it holds with equal weights, so the same goes for the monotone margin

    @classmethod
    def measure(
        cls, backend: Backend, problem: Problem, orders: tuple[Order, ...], equilibria: Equilibria, certified: Bools
    ) -> "Monotonicity":
        """A level has no margin, and is passed over, where an earlier one is refuted in all of its orders."""
        whole: Level = (frozenset(), problem.classes)
        margins = {whole: backend.margin(problem, whole, equilibria)}
        holds = np.ones((len(orders), problem.cases), dtype=bool)
        for levels in zip(*map(levels_of, orders), strict=True):
            for level in (level for level in dict.fromkeys(levels) if level not in margins):
                wanted = holds[[own == level for own in levels]].any(axis=0) | certified
                margins[level] = _margin_where(backend, problem, level, equilibria, wanted, margins[whole])
            holds &= ~(np.array([margins[level].value for level in levels]) < 0)
        return cls(orders, margins[whole], margins, *np.zeros((2, problem.cases), dtype=bool))

    def revisit(self, backend: Backend, problem: Problem, where: Bools, equilibria: Equilibria) -> None:
        """Measure again at points where more equilibria have turned up: an unstable one is a witness."""
        if not (points := np.flatnonzero(where & ~self.unique(proven=True))).size:
            return
        own = _of_points(equilibria, points)
        for level, margin in self.levels.items():
            again = backend.margin(problem.take(points), level, own)
            lower = (again.value < margin.value[points]) & ~margin.proven[points]
            margin.value[points[lower]] = again.value[lower]
            margin.witness[..., points[lower]] = again.witness[..., lower]

    def confront(self, problem: Problem, equilibria: Equilibria) -> None:
        """Lower margins to the slope of a secant between two equilibria, which also sees a jump or a pole between them.

        At both, every inner class is at its response. So they speak of any level whose outer classes they agree on.
        """
        (first,) = np.nonzero(equilibria.point[:-1] == equilibria.point[1:])
        if not first.size:
            return
        point = equilibria.point[first]
        pair, states = problem.take(point).extended, [equilibria.state[:, cases] for cases in (first, first + 1)]
        (flows, other), (costs, other_costs) = map(pair.link_flows, states), map(pair.link_costs, states)
        apart = flows - other
        rise, length, size = (part.sum(axis=1) for part in ((costs - other_costs) * apart, apart**2, costs * flows))
        agree = (np.abs(apart) / flow_scale(pair, *states)).max(axis=1) <= SAME
        for (inner, own), margin in self.levels.items():
            outer, rows = [k for k in problem.classes if k not in (*inner, *own)], list(own)
            falls = agree[outer].all(axis=0) & (rise[rows].sum(axis=0) < -_CLEAR_FALL * size[rows].sum(axis=0))
            (pairs,) = np.nonzero(falls & ~(margin.value < 0)[point] & ~margin.proven[point])
            margin.value[point[pairs]] = (rise[rows].sum(axis=0) / length[rows].sum(axis=0))[pairs]
            margin.witness[..., point[pairs]] = problem.take(point).link_flows(states[0])[..., pairs]

    def accept_certificate(self, weighted: Bools, unweighted: Bools) -> None:
        """A sample that contradicts the certificate can only be the error of a computed response."""
        self.weighted, self.unweighted = weighted, unweighted
        for (_, own), margin in self.levels.items():
            margin.value[(weighted if len(own) == 1 else unweighted) & (margin.value < 0)] = 0.0

    def level_values(self, order: Order) -> Floats:
        """(level, point). Beyond a refuted level the inner response is not unique, so there is no margin."""
        values = np.stack([self.levels[level].value for level in levels_of(order)])
        values[1:][np.logical_or.accumulate(values < 0, axis=0)[:-1]] = np.nan
        return values

    def nested(self, order: Order) -> Margin:
        margins = [self.levels[level] for level in levels_of(order)]
        values = self.level_values(order)
        least = np.where(np.isnan(values), np.inf, values).argmin(axis=0)
        value = np.where((values < 0).any(axis=0), np.fmin.reduce(values), values.min(axis=0))
        witness = np.take_along_axis(np.stack([margin.witness for margin in margins]), least[None, None, None], 0)[0]
        proven = np.all([margin.proven for margin in margins], axis=0) & (values[:-1] > 0).all(axis=0)
        return Margin(value, witness, proven | _strong(self.overall))

    def unique(self, proven: bool) -> Bools:
        """Where the certificate or a positive margin, proven or merely found, means one equilibrium or continuum."""
        margins = [self.overall, *map(self.nested, self.orders)]
        return self.weighted | np.any([_strong(margin) if proven else margin.value > 0 for margin in margins], axis=0)

    def variables(self) -> dict[str, np.ndarray]:
        nested = [self.nested(order) for order in self.orders]
        return {
            "monotone": _verdict(self.overall, self.unweighted),
            "monotone_margin": self.overall.value,
            "monotone_witness": _refutation(self.overall),
            "nested_monotone": np.stack([_verdict(margin, self.weighted) for margin in nested], axis=1),
            "nested_margin": np.stack([margin.value for margin in nested], axis=1),
            "nested_witness": np.stack([_refutation(margin) for margin in nested], axis=1),
            "level_margin": np.stack([self.level_values(order).T for order in self.orders], axis=1),
        }


def _of_points(equilibria: Equilibria, points: Ints) -> Equilibria:
    own = equilibria.take(np.flatnonzero(np.isin(equilibria.point, points)))
    own.point = np.searchsorted(points, own.point)
    return own


def _margin_where(
    backend: Backend, problem: Problem, level: Level, equilibria: Equilibria, wanted: Bools, like: Margin
) -> Margin:
    if wanted.all():
        return backend.margin(problem, level, equilibria)
    margin = Margin(
        np.full(wanted.size, np.nan), np.full(like.witness.shape, np.nan), np.zeros(wanted.size, dtype=bool)
    )
    if (points := np.flatnonzero(wanted)).size:
        found = backend.margin(problem.take(points), level, _of_points(equilibria, points))
        margin.value[points], margin.witness[..., points], margin.proven[points] = (
            found.value,
            found.witness,
            found.proven,
        )
    return margin


def _strong(margin: Margin) -> Bools:
    return margin.proven & (margin.value > 0)


def _verdict(margin: Margin, certified: Bools) -> Ints:
    return np.where(certified, Verdict.PROVEN, margin.verdict)


def _refutation(margin: Margin) -> Floats:
    return np.where(margin.verdict == Verdict.REFUTED, margin.witness, np.nan).transpose(2, 0, 1)
