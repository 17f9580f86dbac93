"""Where to draw the nodes and links of a network."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from mmeq.io.wkt import line_of
from mmeq.model import Bools, Floats, Ints, Network
from mmeq.study import Plan

_PIVOTS, _MOST_NODES_TO_RELAX, _RELAXATIONS = 50, 400, 200
_POINTS_ON_A_LINK = 21


@dataclass(frozen=True)
class Layout:
    """A unit along x is as long as one along y."""

    places: Floats  # (node, 2)
    points: Floats  # (point, 2): those of each link in turn, in the direction of travel
    first: Ints  # per link, its first point; and at the end, the number of points
    two_way: Bools  # per link: another runs the other way, so it is drawn beside the line, on its right
    is_schematic: bool

    @property
    def rights(self) -> Floats:
        """(point, 2): the moves that shift each line by 1 to the right of the direction of travel."""
        steps = _unit(np.diff(self.points, axis=0, append=self.points[-1:]))
        steps[self.first[1:] - 1] = 0
        before = np.roll(steps, 1, axis=0)
        mitre = np.maximum(1 + (steps * before).sum(axis=1, keepdims=True), 0.5)  # cut short at a hairpin
        return ((steps + before) / mitre)[:, ::-1] * [1, -1]

    def along(self, link: int, share: float) -> Floats:
        """The place so far along a link."""
        points = self.points[self.first[link] : self.first[link + 1]]
        run = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
        return np.array([np.interp(share * run[-1], run, axis) for axis in points.T])


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.hypot(*vectors.T)[:, None] + 1e-300)


def layout_of(plan: Plan) -> Layout:
    """Links follow their geometry, if the input has one. The others are straight, or bow apart if they are parallel."""
    network = plan.model.network
    ends = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    given = {
        i: np.array(line) for i, text in enumerate(plan.details.texts.get("geometry", ())) if (line := line_of(text))
    }
    places = _places_of_ends(network, given)
    if is_schematic := bool(np.isnan(places[[network.tail, network.head]]).any()):
        places, given = node_places(network), {}
    between: dict[tuple[int, int], list[int]] = {}
    for link, pair in enumerate(ends):
        between.setdefault(pair, []).append(link)
    lines, share = list(places[np.array(ends)]), np.linspace(0, 1, _POINTS_ON_A_LINK)[:, None]
    for pair, links in between.items():
        rank = np.arange(len(links))
        bows = 0.14 * rank if pair[::-1] in between else 0.6 * (rank - rank.mean()) / max(len(links), 2)
        for link, bow in zip(links, bows, strict=True):
            if link in given:
                lines[link] = given[link]
            elif bow:
                span = places[pair[1]] - places[pair[0]]
                lines[link] = places[pair[0]] + share * span + 4 * share * (1 - share) * bow * span[::-1] * [1, -1]
    points, first = np.concatenate(lines), np.cumsum([0, *map(len, lines)])
    squeeze = [1.0 if is_schematic else _length_of_a_degree_east(points, plan.details.crs), 1.0]
    two_way = np.array([pair[::-1] in between for pair in ends])
    return Layout(places * squeeze, points * squeeze, first, two_way, is_schematic)


def _places_of_ends(network: Network, lines: dict[int, Floats]) -> Floats:
    """Where the nodes are, or NaN. Lines that were drawn against the direction of travel are turned round."""
    known = network.coordinates
    places = np.full((len(network.node_ids), 2), np.nan) if known is None else known.astype(float)
    for link, line in lines.items():
        ends = [network.tail[link], network.head[link]]
        if known is not None and np.abs(line[[-1, 0]] - known[ends]).sum() < np.abs(line[[0, -1]] - known[ends]).sum():
            lines[link] = line[::-1]
        places[ends] = lines[link][[0, -1]]
    return places


def _length_of_a_degree_east(points: Floats, crs: str | None) -> float:
    """Without a reference system, a small patch far from the origin is taken to be in degrees."""
    east, north = np.abs(points).max(axis=0)
    is_patch = east <= 180 and 5 < north < 85 and np.ptp(points, axis=0).max() < 1
    return float(np.cos(np.radians(points[:, 1].mean()))) if crs == "EPSG:4326" or (not crs and is_patch) else 1.0


def node_places(network: Network) -> np.ndarray:
    """(node, 2): places whose distances follow the number of links between nodes."""
    count = len(network.node_ids)
    graph = csr_array((np.ones(network.tail.size), (network.tail, network.head)), shape=(count, count))
    is_small = count <= _MOST_NODES_TO_RELAX
    pivots = np.arange(count) if is_small else np.random.default_rng(0).choice(count, _PIVOTS, replace=False)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical multidimensional scaling, from the distances to the pivots alone.
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    places = _relaxed(places, hops) if is_small and count > 2 else places
    return places * [1 if places[network.tail[0], 0] <= 0 else -1, 1]  # the first link starts on the left


def _relaxed(places: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Stress majorisation, which parts the nodes that the scaling puts in one place."""
    places = places + np.random.default_rng(0).normal(0, 0.01, places.shape)
    weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_RELAXATIONS):
        apart = np.hypot(*(axis[:, None] - axis for axis in places.T))
        pull = weights * hops / (apart + 1e-12)
        places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places
