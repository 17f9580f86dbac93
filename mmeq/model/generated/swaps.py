"""Balances the costs of known paths by moving flow between them.

Two paths of an OD pair differ in a few links, and many OD pairs have the same difference. All those form one *swap*,
which is priced once and moves their flow together, as the paired segments of Bar-Gera's TAPAS (2010) do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import bound, kernel
from mmeq.model.generated.hierarchy import INDEX
from mmeq.model.generated.link_costs import LinkCosts, price
from mmeq.model.generated.paths import GeneratedPaths

_ROUNDING = 2e-16  # a difference in cost below this share of the costs is noise
_MOST_RETREATS = 40


class Swaps(NamedTuple):
    """Swap s has the sides 2s and 2s + 1."""

    first_link: Ints  # per side and one more
    links: Ints  # those that only this side uses
    first_member: Ints  # per swap and one more
    members: Ints  # (member, 2): the path of an OD pair on either side
    trips: Floats  # per member, the demand of its pair
    involved: Ints  # the links that are in any swap


def find_swaps(routes: GeneratedPaths, demand: Floats, link_keys: Ints) -> Swaps:
    """The swaps between all paths of each OD pair. Sums of the random `link_keys` tell differences apart."""
    counts = np.diff(routes.first_path).astype(np.int64)
    most = int(counts @ (counts - 1)) // 2
    slots, sizes = 2 << most.bit_length(), np.zeros(most + 2, INDEX)
    members, trips = np.empty((most, 2), INDEX), np.empty(most)
    table = np.zeros(slots, np.int64), np.empty(slots, INDEX)
    scratch = np.zeros(routes.shares.size, np.int64), np.empty((most, 4), INDEX)
    count = _group(routes, demand, link_keys, *table, *scratch, sizes, members, trips)
    del table, scratch
    first_member = sizes[: count + 1]
    first_link, links, involved = sides_of(routes, members[first_member[:-1]], link_keys.size)
    return Swaps(first_link, links, first_member, members, trips, involved)


def sides_of(routes: GeneratedPaths, couples: Ints, link_count: int) -> tuple[Ints, Ints, Ints]:
    """`first_link`, `links` and `involved`, as in `Swaps`, for a table with two paths in each row."""
    first_link, marks = np.zeros(couples.size + 1, INDEX), np.zeros(link_count, np.int64)
    links = np.empty(int((routes.first_link[couples + 1] - routes.first_link[couples]).sum()), routes.links.dtype)
    count = _list_sides(routes, couples, marks, first_link, links)
    return first_link, links[:count], np.flatnonzero(marks < 0).astype(INDEX)


@kernel
def _group(
    routes: GeneratedPaths,
    demand: Floats,
    link_keys: Ints,
    slot_key: Ints,  # a hash table with linear probing
    slot_swap: Ints,
    path_keys: Ints,
    found: Ints,
    sizes: Ints,
    grouped: Ints,
    trips: Floats,
) -> int:
    """Fills in the members swap by swap, leaves in `sizes` where each swap begins, and returns the number of swaps."""
    first_path, first_link, path_links, _ = routes
    members, swaps, slots = 0, 0, slot_key.size
    for pair in range(demand.size):
        if demand[pair] == 0 or first_path[pair + 1] - first_path[pair] < 2:
            continue
        for path in range(np.int64(first_path[pair]), np.int64(first_path[pair + 1])):
            for position in range(first_link[path], first_link[path + 1]):
                path_keys[path] += link_keys[path_links[position]]
            for other in range(np.int64(first_path[pair]), path):
                key = abs(path_keys[path] - path_keys[other])
                if key == 0:
                    continue
                slot = key & (slots - 1)
                while slot_key[slot] != 0 and slot_key[slot] != key:
                    slot = (slot + 1) & (slots - 1)
                if slot_key[slot] == 0:
                    slot_key[slot], slot_swap[slot] = key, swaps
                    swaps += 1
                side = int(path_keys[path] > path_keys[other])
                found[members, side], found[members, 1 - side] = path, other
                found[members, 2], found[members, 3] = slot_swap[slot], pair
                sizes[slot_swap[slot] + 2] += 1
                members += 1

    for swap in range(swaps):
        sizes[swap + 2] += sizes[swap + 1]
    for member in range(members):
        place = sizes[found[member, 2] + 1]
        grouped[place, 0], grouped[place, 1] = found[member, 0], found[member, 1]
        trips[place] = demand[found[member, 3]]
        sizes[found[member, 2] + 1] += 1
    return swaps


@kernel
def _list_sides(routes: GeneratedPaths, couples: Ints, marks: Ints, first_own: Ints, own_links: Ints) -> int:
    """Fills in the links of each side, leaves a negative mark on all of them, and returns their number."""
    first_link, path_links, used = routes.first_link, routes.links, 0
    for side in range(first_own.size - 1):
        own, opposite = couples[side // 2, side % 2], couples[side // 2, 1 - side % 2]
        for position in range(first_link[opposite], first_link[opposite + 1]):
            marks[path_links[position]] = side + 1
        for position in range(first_link[own], first_link[own + 1]):
            own_links[INDEX(used)] = path_links[position]
            used += marks[path_links[position]] != side + 1
        first_own[side + 1] = used
    for link in own_links[:used]:
        marks[link] = -1
    return used


def balancer(
    swaps: Swaps, costs: LinkCosts, k: int, flows: Floats, shares: Floats, enough: float, stretches: Floats
) -> Callable[[], float]:
    """A function that sweeps over the swaps, with a Newton step on each, changing flows[:, k] and `shares` in place.

    There is a sweep for each of `stretches`, the factors of the steps, until the excess cost that one meets is at most
    `enough`. It returns that excess.
    """
    return bound(_balance, swaps, costs, k, flows, shares, float(enough), stretches, np.empty((len(flows), 2)))


@kernel
def _balance(
    swaps: Swaps,
    costs: LinkCosts,
    k: int,
    flows: Floats,
    shares: Floats,
    enough: float,
    stretches: Floats,
    prices: Floats,
) -> float:
    first_link, links, first_member, members, trips, involved = swaps
    functions, coefficients = costs
    for link in involved:
        price(link, functions, coefficients, flows, prices)
    excess = 0.0
    for stretch in stretches:
        excess = 0.0
        negligible = 0.25 * enough / first_member.size
        for swap in range(first_member.size - 1):
            begin, middle, end = first_link[2 * swap], first_link[2 * swap + 1], first_link[2 * swap + 2]
            first = second = slope = 0.0
            for position in range(begin, middle):
                first, slope = first + prices[links[position], 0], slope + prices[links[position], 1]
            for position in range(middle, end):
                second, slope = second + prices[links[position], 0], slope + prices[links[position], 1]
            saving = abs(first - second)
            if not saving > _ROUNDING * (first + second):
                continue
            dear, cheap, sign = INDEX(first < second), INDEX(first > second), 1.0 if first > second else -1.0
            available = 0.0
            for member in range(first_member[swap], first_member[swap + 1]):
                available += trips[member] * shares[members[member, dear]]
            excess += saving * available
            if saving * available <= negligible:
                continue

            # The slope may be zero, infinite or misleading, so retreat from a step that overshoots or breaks a cost.
            # Beside a free way the gap is 1 until the other is empty, which Newton's steps would only approach.
            by_slope = 0 < slope < np.inf and min(first, second) > 0
            step, moved = min(available, stretch * saving / slope) if by_slope else available, 0.0
            for retreats in range(_MOST_RETREATS + 1):
                remaining, lowest = 0.0, 0.0
                for position in range(begin, end):
                    changed, direction = links[position], sign if position < middle else -sign
                    flows[changed, k] = max(flows[changed, k] - direction * (step - moved), 0.0)
                    price(changed, functions, coefficients, flows, prices)
                    remaining, lowest = remaining + direction * prices[changed, 0], min(lowest, prices[changed, 0])
                moved = step
                allowed = 0.5 * stretch * saving + 8 * _ROUNDING * (first + second)
                if step == 0 or (lowest == 0 and -allowed <= remaining < np.inf):
                    break
                secant = saving / (saving - remaining)
                step *= 0.0 if retreats == _MOST_RETREATS - 1 else max(secant, 0.2) if 0 < secant < 0.6 else 0.5

            left = moved if moved < available else np.inf
            for member in range(first_member[swap], first_member[swap + 1]):
                part = min(left / trips[member], shares[members[member, dear]])
                shares[members[member, dear]] -= part
                shares[members[member, cheap]] += part
                left -= part * trips[member]
                if shares[members[member, dear]] > 0 or left <= 0:
                    break
        if excess <= enough:
            break
    return excess
