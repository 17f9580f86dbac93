"""One class in one case, and the method that brings such classes to equilibrium: search for paths, balance, repeat.

This is column generation for the traffic assignment problem. Each round adds the shortest paths, which also gives the
gap, and then shifts flow between known paths by (difference in cost) / (sum of slopes) until their costs nearly agree.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.conditions.condition import EquilibriumCondition
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.link_costs import LinkCosts, price_links
from mmeq.model.generated.momentum import newton_step
from mmeq.model.generated.paths import GeneratedPaths, join, load, no_routes, search, shortest_routes
from mmeq.model.generated.swaps import Swaps, balancer, find_swaps
from mmeq.progress import note_step

_LEAST_GAP = 2e-15  # below this a gap is rounding
_NEAR_ROUNDING = 1e-12
_MOST_ROUNDS = 100
_MOST_TURNS = 32  # of trips and routes, in one round
_PATIENCE = 5  # rounds without a better gap
_FALL = 0.02  # known paths are balanced to this share of the gap before new ones are sought
# Steps are over-relaxed, and the more so the longer balancing takes: swaps that undo each other's work then get on.
_STRETCHES = 2 - 1 / (1 + np.arange(200) / 15)
_MOST_STRETCH_WITH_EFFECTS = 1.5
_SWEEPS_BEFORE_NEWTON, _NEWTON_STEPS, _SWEEPS_AFTER_NEWTON = 20, 3, 4
_LEAST_COST_OF_NEWTON = 100_000  # in links swept, for what the interpreter does


Functions = Mapping[int, LinkCosts]  # by class
Renew = Callable[[Floats], Functions]  # with the effects between links of some (link, class) flows


class TripChoice(Protocol):
    """Makes the demand of some of the classes depend on their costs."""

    def gap(self, prices: Mapping[int, Floats]) -> float: ...

    def shift(self, routes: Mapping[int, GeneratedPaths], functions: Functions, flows: Floats, aim: float) -> None: ...


class _Work(NamedTuple):
    routes: GeneratedPaths
    demand: Floats
    swaps: Swaps
    enough: float  # the excess cost at which they count as balanced


class _Search(NamedTuple):
    costs: bytes
    known: GeneratedPaths
    least: Floats  # per OD pair
    found: GeneratedPaths


class Assignment:
    """A demand on the paths found so far. Arrays are replaced, never written to, so a shallow copy is independent."""

    def __init__(self, star: ForwardStar, demand: Floats, condition: EquilibriumCondition) -> None:
        self.star, self.demand, self.condition = star, np.ascontiguousarray(demand), condition
        self.routes = no_routes(star)
        self.flows = np.zeros(star.tail.size)
        self._usable = are_valid(demand)
        self._last: _Search | None = None

    def follow(self, routes: GeneratedPaths) -> None:
        if routes is not self.routes:
            self.routes, self.flows = routes, load(routes, self.demand, self.flows.size)

    def begin_round(self, costs: Floats) -> GeneratedPaths:
        """Hands over its paths, with the shortest added, to be balanced. It has none until it follows some."""
        routes = join(self.routes, self.searched(costs).found)
        self.routes, self._last = no_routes(self.star), None  # paths take most of the memory
        return routes

    def work_on(self, routes: GeneratedPaths, enough: float, link_keys: Ints) -> _Work:
        return _Work(routes, self.demand, find_swaps(routes, self.demand, link_keys), enough)

    def carry(self, demand: Floats) -> None:
        """Other trips, on the same paths."""
        if not np.array_equal(demand, self.demand):
            self.demand, self.flows, self._usable = (
                demand,
                load(self.routes, demand, self.flows.size),
                are_valid(demand),
            )

    def gap(self, flows: Floats, costs: Floats) -> float:
        """The relative gap of any flows that serve this demand; NaN if a cost or the demand is invalid."""
        least = float((self.searched(costs).least * self.demand).sum())
        total = float((flows * costs).sum()) if least < np.inf else np.nan
        return self.condition.gap(abs(total - least), max(total, least))

    def searched(self, costs: Floats) -> _Search:
        """The shortest paths. The last answer is kept, as a step and the test of its result ask for the same one."""
        key, known = costs.tobytes(), self.routes
        if self._last is None or self._last.known is not known or self._last.costs != key:
            if not (self._usable and are_valid(costs)):
                return _Search(key, known, np.full(self.demand.size, np.nan), known)
            least, found = search(self.star, costs, known, known.shares.size > 0)
            self._last = _Search(key, known, least, found)
        return self._last


def are_valid(values: Floats) -> bool:
    return bool(not values.size or (values.min() >= 0 and values.max() < np.inf))


def equilibrate(
    classes: Mapping[int, Assignment],
    functions: Functions,
    flows: Floats,
    tolerance: float,
    link_keys: Ints,
    renew: Renew | None = None,
    choices: Sequence[TripChoice] = (),
) -> None:
    """Bring some classes to a joint equilibrium, starting from their own paths, or stop where there is no progress.

    `flows` is (link, class). It gives the flows of the other classes, and receives the result. Effects between links
    stay as they are in `functions`, unless there is `renew` to work them out again.
    """
    for k, assignment in classes.items():
        if not assignment.routes.shares.size and are_valid(costs := price_links(functions[k], flows)[0]):
            assignment.follow(shortest_routes(assignment.star, costs))
    tolerance, best, failures = max(tolerance, _LEAST_GAP), np.inf, 0
    turns, last = 1, np.inf
    for rounds in range(_MOST_ROUNDS + 1):
        for k, assignment in classes.items():
            flows[:, k] = assignment.flows
        functions = functions if renew is None else renew(flows)
        prices = {k: price_links(functions[k], flows)[0] for k in classes}
        gaps = [assignment.gap(assignment.flows, prices[k]) for k, assignment in classes.items()]
        gaps += [choice.gap(prices) for choice in choices]
        gap = max(gaps)
        note_step("path search", rounds, gaps)
        best, failures = min(best, gap), 0 if gap < best else failures + 1
        if gap <= tolerance or math.isnan(sum(gaps)) or failures == _PATIENCE or rounds == _MOST_ROUNDS:
            return
        if choices and not 0.2 * last <= gap <= 0.6 * last:  # more turns while trips and routes hold each other back
            turns = min(2 * turns, _MOST_TURNS) if gap > max(0.6 * last, _NEAR_ROUNDING) else max(turns // 2, 1)
        aim, last = max(_FALL * gap, 0.2 * tolerance) / turns**2, gap
        known = {k: assignment.begin_round(prices[k]) for k, assignment in classes.items()}
        for _ in range(turns):
            for choice in choices:
                choice.shift(known, functions, flows, aim)
            work = {
                k: own.work_on(known[k], aim * float((flows[:, k] * prices[k]).sum()), link_keys)
                for k, own in classes.items()
            }
            if renew is None:
                _balance_all(work, functions, flows)
            else:
                _balance_with_effects(work, functions, flows, renew, failures)
            work.clear()
        for k, assignment in classes.items():
            assignment.follow(known.pop(k))


def _balance_all(work: Mapping[int, _Work], functions: Functions, flows: Floats) -> None:
    """Sweeps are enough as a rule. Newton steps cost more, and are for congestion that makes sweeps creep."""
    sweeps = max(
        _SWEEPS_BEFORE_NEWTON, _LEAST_COST_OF_NEWTON // (1 + sum(own.swaps.links.size for own in work.values()))
    )
    if _take_turns(work, functions, flows, _STRETCHES[:sweeps]):
        return
    for _ in range(_NEWTON_STEPS):
        for k, own in work.items():
            newton_step(own.routes, own.demand, functions[k], k, flows, 0.5 * own.enough)
        if _take_turns(work, functions, flows, _STRETCHES[:_SWEEPS_AFTER_NEWTON]):
            return
    if len(work) > 1:  # a Newton step holds the other classes still, so it does not see what is slow between them
        _take_turns(work, functions, flows, _STRETCHES[sweeps:])


def _balance_with_effects(
    work: Mapping[int, _Work], functions: Functions, flows: Floats, renew: Renew, failures: int
) -> None:
    """The effects between links take turns with the classes.

    Links that felt all of each other's last move would overshoot together, as the two ways of a street do. So the
    effects follow the flows with a lag, which grows while rounds fail.
    """
    felt = flows.copy()
    for stretches in np.minimum(_STRETCHES, _MOST_STRETCH_WITH_EFFECTS)[:, None]:
        if _take_turns(work, functions, flows, stretches):
            return
        felt += 0.5 ** (1 + failures) * (flows - felt)
        functions = renew(felt)


def _take_turns(work: Mapping[int, _Work], functions: Functions, flows: Floats, stretches: Floats) -> bool:
    """Classes take turns sweep by sweep, until all are balanced; returns whether they are. One needs no turns."""
    turns = stretches[None] if len(work) == 1 else stretches[:, None]
    stretch = np.empty(turns.shape[1])
    sweeps = [
        (balancer(swaps, functions[k], k, flows, routes.shares, enough, stretch), enough)
        for k, (routes, _, swaps, enough) in work.items()
    ]
    for turn in turns:
        stretch[:] = turn
        balanced = [sweep() <= enough for sweep, enough in sweeps]
        if all(balanced):
            return True
    return False
