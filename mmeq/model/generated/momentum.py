"""Balances known paths under heavy congestion, where sweeps over the swaps only creep.

Long paths then overlap in so many ways that a small change in link flows takes large and opposite changes in path
flows, and each swap undoes the work of others. This takes a Newton step instead. Its quadratic programme is solved by
sweeps on straight-line costs, which are cheap, with Nesterov's momentum, which needs about the square root of their
number. Conjugate gradients do worse, as hundreds of paths run empty on the way.
"""

from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import called, kernel
from mmeq.model.generated.hierarchy import INDEX
from mmeq.model.generated.link_costs import LinkCosts, price_links
from mmeq.model.generated.paths import GeneratedPaths
from mmeq.model.generated.swaps import sides_of

_MOST_SWEEPS = 2000
_MOST_RETREATS = 8


class _Detours(NamedTuple):
    """Each path, against the main one of its OD pair. Detour d has its own links in side 2d, and the main's next."""

    first_link: Ints
    links: Ints
    pair: Ints
    least: Floats  # per detour, the change that empties it
    extra_cost: Floats  # at first
    curvature: Floats
    slopes: Floats  # per link


class _Point(NamedTuple):
    gain: Floats  # per detour, in flow
    left: Floats  # per OD pair, on its main path
    rise: Floats  # per link, in cost


def newton_step(routes: GeneratedPaths, demand: Floats, costs: LinkCosts, k: int, flows: Floats, enough: float) -> None:
    """Aim at an excess cost of `enough`, changing flows[:, k] and `routes.shares` in place."""
    pair = np.repeat(np.arange(demand.size), np.diff(routes.first_path))
    main = np.lexsort((-routes.shares, pair))[routes.first_path[pair]]
    paths = np.flatnonzero((main != np.arange(pair.size)) & (demand[pair] > 0))
    pair, main = pair[paths], main[paths]
    first_link, links, _ = sides_of(routes, np.stack([paths, main], axis=1).astype(INDEX), len(flows))
    prices, slopes = price_links(costs, flows)
    least, left = -routes.shares[paths] * demand[pair], np.zeros(demand.size)
    left[pair] = routes.shares[main] * demand[pair]
    extra_cost, curvature = np.empty((2, paths.size))
    detours = _Detours(first_link, links, pair, least, extra_cost, curvature, np.maximum(slopes, 0.0))
    now, before = (_Point(np.zeros(paths.size), left.copy(), np.zeros(len(flows))) for _ in range(2))
    change = np.zeros(len(flows))
    _descend(detours, prices, now, before, float(enough), change)
    step = _step_length(costs, k, flows, prices, change)
    if step > 0:
        flows[:, k] = np.maximum(flows[:, k] + step * change, 0.0)
        routes.shares[paths] = (step * now.gain - least) / demand[pair]
        routes.shares[main] = np.maximum(left + step * (now.left - left), 0.0)[pair] / demand[pair]


def _step_length(costs: LinkCosts, k: int, flows: Floats, prices: Floats, change: Floats) -> float:
    """Retreats from a step that overshoots on the true costs, or breaks one."""
    moved, trial, step = np.flatnonzero(change), flows.copy(), 1.0
    saving = -(prices[moved] * change[moved]).sum()
    for _ in range(_MOST_RETREATS if saving > 0 else 0):
        trial[:, k] = np.maximum(flows[:, k] + step * change, 0.0)
        after = price_links(costs, trial)[0, moved]
        if (after >= 0).all() and -np.inf < (after * change[moved]).sum() <= 0.5 * saving:
            return step
        step *= 0.5
    return 0.0


@kernel
def _descend(detours: _Detours, prices: Floats, now: _Point, before: _Point, enough: float, change: Floats) -> None:
    """Leaves the answer in `now`, and the `change` in link flows."""
    first_link, links, pair, least, extra_cost, curvature, slopes = detours
    for detour in range(pair.size):
        extra_cost[detour], curvature[detour] = _difference(detours, detour, prices), 0.0
        for position in range(first_link[2 * detour], first_link[2 * detour + 2]):
            curvature[detour] += slopes[links[position]]
    streak = 0
    for sweep in range(_MOST_SWEEPS):
        if sweep:
            streak = streak + 1 if _has_fallen(detours, now, before) else 0
            _coast(detours, now, before, streak / (streak + 3))
        excess = 0.0
        for detour in range(pair.size):
            if 0 < curvature[detour] < np.inf:  # the others are left to the swaps
                dearer = extra_cost[detour] + _difference(detours, detour, now.rise)
                emptied, filled = least[detour] - now.gain[detour], max(now.left[pair[detour]], 0.0)
                excess -= dearer * (emptied if dearer > 0 else filled)
                _move(detours, now, detour, min(max(-dearer / curvature[detour], emptied), filled))
        if not excess > enough:
            break
    for detour in range(pair.size):
        for side in range(2):
            for position in range(first_link[2 * detour + side], first_link[2 * detour + side + 1]):
                change[links[position]] += (1 - 2 * side) * now.gain[detour]


@called
def _difference(detours: _Detours, detour: int, values: Floats) -> float:
    first_link, links, own, main = detours.first_link, detours.links, 0.0, 0.0
    for position in range(first_link[2 * detour], first_link[2 * detour + 1]):
        own += values[links[position]]
    for position in range(first_link[2 * detour + 1], first_link[2 * detour + 2]):
        main += values[links[position]]
    return own - main


@called
def _move(detours: _Detours, point: _Point, detour: int, flow: float) -> None:
    """From the main path to the detour."""
    first_link, links, slopes, least = detours.first_link, detours.links, detours.slopes, detours.least[detour]
    if flow != 0:
        point.gain[detour] = least if flow <= least - point.gain[detour] else max(point.gain[detour] + flow, least)
        point.left[detours.pair[detour]] -= flow
        for position in range(first_link[2 * detour], first_link[2 * detour + 1]):
            point.rise[links[position]] += flow * slopes[links[position]]
        for position in range(first_link[2 * detour + 1], first_link[2 * detour + 2]):
            point.rise[links[position]] -= flow * slopes[links[position]]


@called
def _has_fallen(detours: _Detours, now: _Point, before: _Point) -> bool:
    """Whether the objective has."""
    growth = 0.0
    for link in range(now.rise.size):
        if detours.slopes[link] > 0:
            growth += (now.rise[link] - before.rise[link]) * (now.rise[link] + before.rise[link]) / detours.slopes[link]
    for detour in range(now.gain.size):
        growth += 2 * (now.gain[detour] - before.gain[detour]) * detours.extra_cost[detour]
    return growth <= 0


@called
def _coast(detours: _Detours, now: _Point, before: _Point, share: float) -> None:
    """Repeats a share of the last move, as far as the paths have flow for it."""
    _extrapolate(now.gain, before.gain, share)
    _extrapolate(now.left, before.left, share)
    _extrapolate(now.rise, before.rise, share)
    for detour in range(now.gain.size):
        _move(detours, now, detour, max(detours.least[detour] - now.gain[detour], 0.0))
    for detour in range(now.gain.size):
        _move(detours, now, detour, min(max(now.left[detours.pair[detour]], before.gain[detour] - now.gain[detour]), 0))


@called
def _extrapolate(now: Floats, before: Floats, share: float) -> None:
    for place in range(now.size):
        now[place], before[place] = now[place] + share * (now[place] - before[place]), now[place]
