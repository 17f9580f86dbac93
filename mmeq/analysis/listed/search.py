"""Looks for equilibria that no start reached, by Newton's method, which is drawn to unstable ones as well.

Seeds are a fixed design, the equilibria of neighbouring points, the surroundings of known equilibria, where a close
twin lies, and their combinations. Deflation repels the iteration from what is known, so that the same seeds lead
somewhere new. Where the indices show that one is missing, the logit homotopy leads from each known equilibrium to a
partner of the opposite index.
"""

import numpy as np

from mmeq.analysis.design import boundary_design, spread_points
from mmeq.analysis.distance import SAME, distance, link_shares
from mmeq.analysis.distinct import first_of_each, same_point_pairs
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Floats, Flows, Ints
from mmeq.model.listed.logit_homotopy import follow_logit
from mmeq.model.listed.problem import ListedProblem
from mmeq.model.listed.starts import shares_from_cube

_TOLERANCE = 1e-13  # a looser one is met where a pair of equilibria has only just ceased to exist
_MOST_STEPS = 30
_MOST_DEFLATED = 12
_MOST_PRIORS, _CURVES = 4, 32
_OFFSETS, _DIRECTIONS = (0.002, 0.1), 6


class Search:
    """Each method looks at some points and returns what it finds beyond the equilibria that are `known`."""

    def __init__(self, problem: ListedProblem, known: Equilibria) -> None:
        self._problem, self._known = problem, known

    def from_design(self, points: Ints, seeds: int, deflated: bool = False) -> Equilibria:
        shares = self._design(seeds)
        point = np.repeat(points, shares.shape[1])
        return self._newton(point, np.tile(shares, points.size) * self._problem.take(point).row_demand, deflated)

    def from_neighbours(self, points: Ints) -> Equilibria:
        """Carry equilibria over from the points before and after in the batch, where those have more of them."""
        counts = np.bincount(self._known.point, minlength=self._problem.cases)
        target, source = np.tile(points, 2), np.clip(np.concatenate([points - 1, points + 1]), 0, counts.size - 1)
        richer = np.flatnonzero(counts[source] > counts[target])
        pair, which = same_point_pairs(source[richer], self._known.point)
        point, seed = target[richer[pair]], self._known.take(which)
        carried = self._problem.take(point).carry_over(self._problem.take(seed.point), Flows(seed.state))
        return self._newton(point, carried.state)

    def around_known(self, points: Ints, most: int) -> Equilibria:
        return self._newton(*self._around(points, most))

    def from_parallelograms(self, points: Ints, seeds: int) -> Equilibria:
        return self._newton(*self._parallelograms(points, seeds))

    def from_known(self, points: Ints, combined: Ints, seeds: int) -> Equilibria:
        """Both of those in one batch, the second at the points `combined`."""
        (first, near), (second, combinations) = self._around(points, seeds), self._parallelograms(combined, seeds)
        return self._newton(np.concatenate([first, second]), np.hstack([near, combinations]))

    def _around(self, points: Ints, most: int) -> tuple[Ints, Floats]:
        """Start a little way off each equilibrium in several directions, and halfway to the others: `most` a point."""
        known = self._known.take(np.flatnonzero(np.isin(self._known.point, points)))
        shares = self._design(_DIRECTIONS)
        near = known.take(np.repeat(np.arange(known.point.size), shares.shape[1]))
        aim = np.tile(shares, known.point.size) * self._problem.take(near.point).row_demand
        first, second = same_point_pairs(known.point, known.point)
        first, second = (ends[(first < second) & (second - first <= _MOST_DEFLATED)] for ends in (first, second))
        halfway = 0.5 * (known.state[:, first] + known.state[:, second])
        state = np.hstack([*(near.state + share * (aim - near.state) for share in _OFFSETS), halfway])
        point = np.concatenate([*[near.point] * len(_OFFSETS), known.point[first]])
        order = np.argsort(point, kind="stable")
        firsts, sizes = first_of_each(point[order])
        rank, size = np.arange(point.size) - np.repeat(firsts, sizes), np.repeat(sizes, sizes)
        kept = np.sort(order[rank * most % size < most])  # evenly spread over each point's seeds
        return point[kept], state[:, kept]

    def _parallelograms(self, points: Ints, seeds: int) -> tuple[Ints, Floats]:
        """Start at a + b - c for known equilibria. Where classes keep apart in several places, the ways combine."""
        point = np.repeat(points, seeds)
        first, end = (np.searchsorted(self._known.point, point, side=side) for side in ("left", "right"))
        draws = np.tile(spread_points(3, seeds), points.size)
        a, b, c = (self._known.state[:, first + (draw * (end - first)).astype(int)] for draw in draws)
        return point, self._problem.take(point).nearest_feasible(a + b - c)

    def along_homotopy(self, points: Ints, seed: int) -> Equilibria:
        """Follow the curves through the known equilibria and from the prior, for some random priors."""
        if self._problem.model.routing_rates:  # with a link for each path, its equations would be too many
            return self._known.take(points[:0])
        known, random = (
            self._known.take(np.flatnonzero(np.isin(self._known.point, points))),
            np.random.default_rng(seed),
        )
        counts = np.bincount(known.point, minlength=self._problem.cases)
        priors = np.exp(random.normal(0, 1 + seed % 3, (len(known.state), _MOST_PRIORS)))
        # Enough priors for a batch, but the same ones for all equilibria of a point, so that their curves pair up.
        which, prior = np.nonzero(np.arange(_MOST_PRIORS) * counts[known.point, None] < _CURVES)
        begun, weights = np.repeat(points, _MOST_PRIORS), np.tile(priors, points.size)
        point, weights = np.concatenate([known.point[which], begun]), np.hstack([priors[:, prior], weights])
        state = np.hstack([known.state[:, which], self._problem.take(begun).nearest_feasible(weights[:, which.size :])])
        from_state = np.arange(point.size) < which.size
        state = follow_logit(self._problem.take(point), self._problem.classes, state, weights, from_state)
        arrived = np.flatnonzero(~np.isnan(state).any(axis=0))
        return self._newton(point[arrived], state[:, arrived])

    def _design(self, seeds: int) -> Floats:
        routes = self._problem.routes
        return shares_from_cube(routes, boundary_design(sum(len(own.moves) for own in routes), seeds), even=True)

    def _newton(self, point: Ints, state: Floats, deflated: bool = False) -> Equilibria:
        parts, size = [self._known.take(point[:0])], self._problem.batch_size
        for first in range(0, point.size, size):
            parts += self._iterate(point[first : first + size], state[:, first : first + size], deflated)
        found = Equilibria.pooled(parts)[0]
        new, old = same_point_pairs(found.point, self._known.point)
        apart = distance(self._problem.take(found.point[new]), found.state[:, new], self._known.state[:, old])
        return found.take(np.setdiff1d(np.arange(found.point.size), new[apart <= SAME]))

    def _iterate(self, point: Ints, state: Floats, deflated: bool) -> list[Equilibria]:
        problem, classes, found = self._problem.take(point), self._problem.classes, []
        avoided = self._known_at(point) if deflated else None
        earlier = np.full((2, *state.shape), np.nan)
        for _ in range(_MOST_STEPS):
            at = problem.evaluate(state, classes, slopes=True)
            done = np.flatnonzero(at.gap <= _TOLERANCE)
            found.append(Equilibria(point, state, at.gap).take(done))
            going = np.flatnonzero((at.gap > _TOLERANCE) & ~(state == earlier).all(axis=1).any(axis=0))
            if not going.size:
                break
            if going.size < point.size:
                point, problem, at = point.take(going), problem.take(going), at.take(going)
                earlier = earlier.take(going, axis=-1)
                avoided = None if avoided is None else avoided.take(going, axis=-1)
            state, earlier = problem.newton_trial(at, classes, "plain"), np.stack([at.state, earlier[0]])
            if avoided is not None:
                state = _deflate(problem, at.state, state - at.state, avoided)
        return found

    def _known_at(self, point: Ints) -> Floats:
        """(equilibrium, row, case): the known states of each case's point, padded with NaN."""
        case, which = same_point_pairs(point, self._known.point)
        slot = which - np.searchsorted(self._known.point, point)[case]
        kept = slot < _MOST_DEFLATED
        states = np.full((slot[kept].max(initial=-1) + 1, len(self._known.state), point.size), np.nan)
        states[slot[kept], :, case[kept]] = self._known.state[:, which[kept]].T
        return states


def _deflate(problem: ListedProblem, state: Floats, step: Floats, avoided: Floats) -> Floats:
    """Where Newton's method goes once the equations are multiplied by 1 + 1 / distance^2 for each avoided state."""
    direction, pull = link_shares(problem, step), np.zeros(problem.cases)
    for other in avoided:
        away = link_shares(problem, state - other)
        square = np.einsum("kil,kil->l", away, away)
        pull += np.nan_to_num(2 * np.einsum("kil,kil->l", away, direction) / (square * (1 + square)))
    return problem.nearest_feasible(state + step / (1 + pull))
