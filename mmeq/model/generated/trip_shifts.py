"""Moves trips between two alternatives, one OD pair after another, along the paths that are known.

An alternative gains on its cheapest path, and loses on all its paths alike. The real costs are taken as straight lines
and the choice is made exactly, so that no number of trips is too small to grow or to shrink.
"""

import math
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.link_costs import LinkCosts, price
from mmeq.model.generated.paths import GeneratedPaths

FORMS = {"linear": 0, "exponential": 1, "logit": 2}

_SHORT = 0.02  # of the trips or of a link's flow: over so short a move every function is as good as straight
_LINKS_PER_PAIR = 8  # all links are priced anew after so many fewer pairs than there are links
_MOST_ATTEMPTS, _MOST_STEPS = 40, 100


class Side(NamedTuple):
    """One alternative. Staying at home has no paths, and k = -1."""

    k: int
    routes: GeneratedPaths  # whose shares are changed in place, as are the trips
    trips: Floats
    pairs: Ints  # those of its pairs that the other side has too, in the same order
    costs: LinkCosts
    prices: Floats  # room for a cost and its slope on each link


@kernel
def shift_trips(
    first: Side, second: Side, flows: Floats, form: int, rate: float, handicap: float, least: float
) -> None:
    """One sweep, which changes the (link, class) flows in place.

    `handicap` adds to the first side's cost. Less than the share `least` of a pair's trips is not worth moving.
    """
    left = 0
    for number in range(first.pairs.size):
        if left == 0:
            _price_all(first, flows)
            _price_all(second, flows)
            left = 1 + len(flows) // _LINKS_PER_PAIR
        left -= 1
        one, other = first.pairs[number], second.pairs[number]
        x, y = first.trips[one], second.trips[other]
        if not x + y > 0:
            continue
        best_one, least_one, least_slope_one, mean_one, slope_one, thinnest_one = _survey(first, one, flows)
        best_other, least_other, least_slope_other, mean_other, slope_other, thinnest_other = _survey(
            second, other, flows
        )
        inverse = handicap + _inverse(form, rate, x, y)
        # Both may gain if their paths are out of balance. Then the smaller does, since nothing else mends its paths.
        loses = mean_one - least_other + inverse > 0
        if least_one - mean_other + inverse < 0 and (x < y or not loses):
            cost, slope, best_other = least_one - mean_other, least_slope_one + slope_other, -1
        elif loses:
            cost, slope, best_one = mean_one - least_other, slope_one + least_slope_other, -1
        else:
            continue
        slope = slope if 0 < slope < np.inf else 0.0
        new_x, new_y = _chosen(form, rate, x, y, cost + handicap, cost + inverse, slope)
        move = new_x - x if x < y else y - new_y
        if not abs(move) > least * (x + y):
            continue
        is_long = abs(move) > _SHORT * min(thinnest_one, thinnest_other)
        _load(first, one, best_one, move, flows)
        _load(second, other, best_other, -move, flows)
        # The slope may be zero or misleading, so a long move is tried with the real costs, and made again if they
        # have risen by far more, or are invalid.
        for attempt in range(_MOST_ATTEMPTS if is_long else 0):
            _reprice(first, one, second, flows)
            _reprice(second, other, first, flows)
            secant = (_cost(first, one, best_one) - _cost(second, other, best_other) - cost) / move
            if move == 0 or secant <= 1.5 * slope + 1e-13 * (mean_one + mean_other) / abs(move):
                break
            slope = min(secant, 4 * slope + (mean_one + mean_other + 1e-9) / abs(move))
            slope = slope if slope > 0 else (4.0**attempt) * (mean_one + mean_other + 1e-9) / abs(move)
            new_x, new_y = _chosen(form, rate, x, y, cost + handicap, cost + inverse, slope)
            if attempt >= _MOST_ATTEMPTS - 2:
                new_x, new_y = x, y
            change = (new_x - x if x < y else y - new_y) - move
            _load(first, one, best_one, change, flows)
            _load(second, other, best_other, -change, flows)
            move += change
        _settle(first, one, best_one, new_x)
        _settle(second, other, best_other, new_y)


@called
def _price_all(side: Side, flows: Floats) -> None:
    for link in range(len(flows) if side.k >= 0 else 0):
        price(link, side.costs.functions, side.costs.coefficients, flows, side.prices)


@called
def _survey(side: Side, pair: int, flows: Floats) -> tuple[int, float, float, float, float, float]:
    """The cheapest path, its cost and its slope; the mean cost and slope; and the least flow on any of the links."""
    if side.k < 0:
        return -1, 0.0, 0.0, 0.0, 0.0, np.inf
    first_path, first_link, links, shares = side.routes
    best, least, least_slope, mean, mean_slope, thinnest = -1, np.inf, 0.0, 0.0, 0.0, np.inf
    for path in range(np.int64(first_path[pair]), np.int64(first_path[pair + 1])):
        cost = slope = 0.0
        for position in range(first_link[path], first_link[path + 1]):
            link = links[position]
            cost, slope, flow = (
                cost + side.prices[link, 0],
                slope + side.prices[link, 1],
                flows[link, np.uint32(side.k)],
            )
            thinnest = flow if flow < thinnest else thinnest
        if cost < least:
            best, least, least_slope = path, cost, slope
        if shares[path] > 0:
            mean, mean_slope = mean + shares[path] * cost, mean_slope + shares[path] * slope
    return best, least, least_slope, mean, mean_slope, thinnest


@called
def _weight(side: Side, path: int, best: int) -> float:
    """A path's part in a move, which is along the `best` path or, if that is -1, along all."""
    return side.routes.shares[path] if best < 0 else 1.0 * (path == best)


@called
def _paths(side: Side, pair: int) -> tuple[int, int]:
    if side.k < 0:
        return 0, 0
    return np.int64(side.routes.first_path[pair]), np.int64(side.routes.first_path[pair + 1])  # type: ignore


@called
def _load(side: Side, pair: int, best: int, trips: float, flows: Floats) -> None:
    (begin, end), first_link, links = _paths(side, pair), side.routes.first_link, side.routes.links
    for path in range(begin, end):
        part = trips * _weight(side, path, best)
        if part != 0:
            for position in range(first_link[path], first_link[path + 1]):
                link = links[position]
                flow = flows[link, np.uint32(side.k)] + part
                flows[link, np.uint32(side.k)] = flow if flow > 0 else 0.0
                side.prices[link, 0] += part * side.prices[link, 1]


@called
def _reprice(side: Side, pair: int, other: Side, flows: Floats) -> None:
    """For both sides, on the links of one."""
    (begin, end), first_link = _paths(side, pair), side.routes.first_link
    for position in range(first_link[begin], first_link[end]):
        link = side.routes.links[position]
        price(link, side.costs.functions, side.costs.coefficients, flows, side.prices)
        if other.k >= 0:
            price(link, other.costs.functions, other.costs.coefficients, flows, other.prices)


@called
def _cost(side: Side, pair: int, best: int) -> float:
    """Along a move; NaN if that of a link is invalid."""
    (begin, end), first_link, total = _paths(side, pair), side.routes.first_link, 0.0
    for path in range(begin, end):
        for position in range(first_link[path], first_link[path + 1]):
            cost = side.prices[side.routes.links[position], 0]
            total += _weight(side, path, best) * cost if 0 <= cost < np.inf else np.nan
    return total


@called
def _settle(side: Side, pair: int, best: int, trips: float) -> None:
    if best >= 0 and trips > side.trips[pair]:
        (begin, end), kept = _paths(side, pair), side.trips[pair] / trips
        for path in range(begin, end):
            side.routes.shares[path] *= kept
        side.routes.shares[best] += 1 - kept
    side.trips[pair] = trips


@called
def _inverse(form: int, rate: float, x: float, y: float) -> float:
    """What the choice adds to the cost of the first side, less what it adds to the second."""
    if form == 0:
        return -y / rate
    if form == 1:
        return -math.log1p(y / (x + 1e-200 * y)) / rate
    return math.log((x + 1e-200 * y) / (y + 1e-200 * x)) / rate


@called
def _chosen(
    form: int, rate: float, x: float, y: float, cost: float, excess: float, slope: float
) -> tuple[float, float]:
    """The trips of both sides, if the first costs `cost` more, and `excess` with the inverse demand."""
    whole = x + y
    curvature = 1.0 if form == 0 else 1 / x if form == 1 else 1 / x + 1 / y
    move = -excess * rate / (slope * rate + curvature)
    if form == 0 or abs(move) * curvature < _SHORT:
        move = min(max(move, -x), y)
        return x + move, y - move
    # With z the logarithm of the first side's share or odds, z + a share(z) = b. It is convex where z < 0.
    a, b = rate * slope * whole, rate * (slope * x - cost)
    is_flipped = form == 2 and b > 0.5 * a
    b = rate * (slope * y + cost) if is_flipped else b
    z, share = min(b, 0.0), 0.0
    for _ in range(_MOST_STEPS):
        share = math.exp(z)
        share = share if form == 1 else share / (1 + share)
        step = (z + a * share - b) / (1 + a * share * (1.0 if form == 1 else 1 - share))
        if not step > 1e-12:
            break
        z -= step
    lesser, rest = whole * share, whole * (1 - share if z < -1e-6 else -z if form == 1 else 1 - share)
    return (rest, lesser) if is_flipped else (lesser, rest)
