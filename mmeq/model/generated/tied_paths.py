"""The flows of one class on its cheapest paths, by origin, without listing those paths.

The links that lie on a cheapest path from an origin form a graph. Where only one of them enters a node, the flow on it
follows from the flows beyond. So only the nodes at which such paths meet are kept, and the stretches that lead there.
"""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, hstack
from scipy.sparse.csgraph import connected_components

from mmeq.model.arrays import Bools, Floats, Ints
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.ties import tied_links
from mmeq.model.tied_paths import TiedPaths

_MOST_FREE_PATHS = 20_000  # through loops of links that cost nothing


def tied_paths(star: ForwardStar, demand: Floats, costs: Floats, tolerance: float, slack: float = 0.0) -> TiedPaths:
    """Links tie as in `tied_links`."""
    counts, link = tied_links(star, demand, costs, slack, tolerance)
    number, link = np.repeat(np.arange(counts.size), counts), link.astype(np.int64)
    pairs, size = np.flatnonzero(demand > 0), star.passable.size
    # Each origin has its own copy of the nodes.
    destinations = (np.searchsorted(star.first_pair, pairs, side="right") - 1) * size + star.destinations[pairs]
    ends = [number * size + star.tail[link], number * size + star.head[link], destinations]
    nodes, positions = np.unique(np.concatenate(ends), return_inverse=True)
    tail, head, destinations = np.split(positions, [link.size, 2 * link.size])
    entering, only_entry = np.bincount(head, minlength=nodes.size), np.zeros(nodes.size, dtype=int)
    only_entry[head] = np.arange(link.size)

    def back_from(places: Ints) -> tuple[Ints, csc_array]:
        """The meeting point or origin before each node, and the (link, node) table of the way from there."""
        places, going, steps = places.copy(), np.arange(places.size), [(link[:0], link[:0])]
        while (going := going[entering[places[going]] == 1]).size:
            arcs = only_entry[places[going]]
            steps.append((link[arcs], going))
            places[going] = tail[arcs]
        rows, columns = np.hstack(steps)
        return places, _ones(rows, columns, (costs.size, places.size))

    last_meeting, approach = back_from(destinations)
    arcs = np.flatnonzero(entering[head] > 1)
    starts, links = back_from(tail[arcs])
    links = links + _ones(link[arcs], np.arange(arcs.size), links.shape)
    starts, stops, links, is_whole = _without_loops(starts, head[arcs], links, nodes.size)
    arriving = np.bincount(last_meeting, demand[pairs], minlength=2 * nodes.size).astype(float)
    starts, stops, links = _without_dead_ends(starts, stops, links, arriving > 0)
    balance = _ones(stops, np.arange(stops.size), (2 * nodes.size, stops.size))
    balance = csr_array(balance - _ones(starts, np.arange(stops.size), balance.shape))
    rows = np.unique(stops)  # an origin's own equation follows from the others
    fixed = approach @ demand[pairs]
    return TiedPaths(fixed, links, balance[rows], arriving[rows], links, fixed, is_whole)


def _without_loops(starts: Ints, stops: Ints, links: csc_array, count: int) -> tuple[Ints, Ints, csc_array, bool]:
    """Links that cost nothing can form loops, which no path goes round. So the paths through them are listed.

    A node in a loop gets a twin, numbered `count` higher, at which flow arrives from outside and chooses such a path.
    """
    component = connected_components(_ones(starts, stops, (count, count)), connection="strong")[1]
    inner = component[starts] == component[stops]
    if not inner.any():
        return starts, stops, links, True
    leaving = defaultdict(list)
    for arc in np.flatnonzero(inner).tolist():
        leaving[int(starts[arc])].append(arc)
    paths: list[tuple[list[int], list[int]]] = [([node], []) for node in leaving]
    for visited, arcs in paths:
        if len(paths) < _MOST_FREE_PATHS:
            paths += [([*visited, stops[a]], [*arcs, a]) for a in leaving[visited[-1]] if stops[a] not in visited]
    taken = np.array([(arc, path) for path, (_, arcs) in enumerate(paths) for arc in arcs], dtype=int).reshape(-1, 2)
    through = links @ _ones(taken[:, 0], taken[:, 1], (stops.size, len(paths)))
    outer_stops = np.where(np.isin(stops, list(leaving)), stops + count, stops)[~inner]
    return (
        np.concatenate([starts[~inner], [visited[0] + count for visited, _ in paths]]),
        np.concatenate([outer_stops, [visited[-1] for visited, _ in paths]]),
        csc_array(hstack([links[:, ~inner], through])),
        len(paths) < _MOST_FREE_PATHS,
    )


def _without_dead_ends(starts: Ints, stops: Ints, links: csc_array, has_demand: Bools) -> tuple[Ints, Ints, csc_array]:
    """Drops the paths through a loop that begin where no flow can enter it, or end where none can leave."""
    kept, is_origin = np.ones(starts.size, dtype=bool), (starts < has_demand.size // 2) & ~np.isin(starts, stops)
    while True:
        entered, left = (np.bincount(ends[kept], minlength=has_demand.size) > 0 for ends in (stops, starts))
        usable = kept & (is_origin | entered[starts]) & (has_demand | left)[stops]
        if (usable == kept).all():
            return starts[kept], stops[kept], links[:, kept]
        kept = usable


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csc_array:
    return csc_array(coo_array((np.ones(rows.size), (rows, columns)), shape=shape))
